/** Stands between a store and a real server, to see what travels and to do what a bad network does. */
import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import { createServer as createSecureServer, type ServerOptions } from "node:https";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface Exchange {
  /** The statement, and any rows that came with it. */
  readonly text: string;
  status?: number;
  answeredBytes: number;
}

/** `drop answer` lets the server do the work. `cut answer` ends the answer early, as if it were whole. */
export type Fault = "drop request" | "drop answer" | "cut answer" | "hang";

export async function relayTo(connectionString: string, tls?: ServerOptions) {
  const url = new URL(connectionString);
  const target = { host: url.hostname, port: url.port };
  const exchanges: Exchange[] = [];
  let faultFor = (_text: string): Fault | undefined => undefined;

  async function pass(given: IncomingMessage, reply: ServerResponse) {
    const { method, url: path = "", headers } = given;
    const body = await buffer(given);
    const text = `${new URL(path, "http://relay").searchParams.get("query") ?? ""}${body}`;
    const exchange: Exchange = { text, answeredBytes: 0 };
    exchanges.push(exchange);
    const fault = faultFor(text);
    if (fault === "hang") return;
    if (fault === "drop request") return reply.destroy();
    const [answer] = await once(request({ ...target, method, path, headers, agent: false }).end(body), "response");
    exchange.status = answer.statusCode;
    if (fault) {
      const whole = await buffer(answer);
      return fault === "drop answer" ? reply.destroy() : reply.end(whole.subarray(0, whole.length >> 1));
    }
    reply.writeHead(answer.statusCode, answer.headers);
    for await (const data of answer) {
      exchange.answeredBytes += data.length;
      await new Promise((sent) => reply.write(data, sent));
    }
    reply.end();
  }

  const handle = (given: IncomingMessage, reply: ServerResponse) => pass(given, reply).catch(() => reply.destroy());
  const server = (tls ? createSecureServer(tls, handle) : createServer(handle)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const relayed = connectionString.replaceAll(url.host, `127.0.0.1:${port}`);
  return {
    connectionString: tls ? relayed.replace("clickhouse:", "clickhouses:") : relayed,
    exchanges,
    /** Makes the next `times` statements that match go wrong. */
    fail(statement: RegExp, fault: Fault, times = 1) {
      let left = times;
      faultFor = (text) => (statement.test(text) && left-- > 0 ? fault : undefined);
    },
  };
}
