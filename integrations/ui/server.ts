/** Serves the page and its API. It answers only GET and HEAD, and calls nothing that changes a store. */

import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { MetaxyError, messageOf } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import type { Loan } from "../../src/project/store-pool.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { checkAddressing, checkExposure, checkReader } from "./access.js";
import { answer } from "./api/routes.js";
import { describeFailure, Refusal } from "./failure.js";
import { builtPageFolder, type Content, readPageFiles } from "./page-files.js";

/** What `serveUi` takes. */
export interface UiOptions {
  /** 127.0.0.1 by default. Any address but a loopback one needs a token. */
  readonly host?: string | undefined;
  /** By default, or if 0, any free port. */
  readonly port?: number | undefined;
  /** If given, every request for data must carry it. */
  readonly token?: string | undefined;
  /** By default, the page that is built into the package. */
  readonly pageFolder?: string | undefined;
}

/** A server that is listening. */
export interface UiServer extends AsyncDisposable {
  readonly url: string;
  /** Stops listening and aborts the requests that are running. The store stays open. */
  close(): Promise<void>;
}

const API_PREFIX = "/api/";

const CONTENT_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser throws on any attempt to turn text into HTML.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const COMMON_HEADERS = {
  "Content-Security-Policy": CONTENT_POLICY.join("; "),
  "Cross-Origin-Resource-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "no-referrer",
  "Cache-Control": "no-store",
};

const json = (value: unknown): Content => ({ type: "application/json; charset=utf-8", body: JSON.stringify(value) });

function send(response: ServerResponse, status: number, { type, body }: Content, headers = {}): void {
  const length = Buffer.byteLength(body);
  response.writeHead(status, { ...COMMON_HEADERS, ...headers, "Content-Type": type, "Content-Length": length });
  response.end(body);
}

async function listen(server: Server, host: string, port: number): Promise<string> {
  try {
    await once(server.listen({ host, port }), "listening");
  } catch (cause) {
    const isTaken = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
    const problem = isTaken ? "another program is using it" : messageOf(cause);
    throw new MetaxyError(
      "IO_FAILED",
      `Cannot listen on port ${port} of ${host}: ${problem}. Choose another with --port; 0 takes any free one.`,
      { cause },
    );
  }
  return `http://${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/`;
}

/** An open store, or a way to borrow one for each request. */
type StoreSource = MetadataStore | (() => Promise<Loan>);

async function withStore<T>(source: StoreSource, work: (store: MetadataStore) => Promise<T>): Promise<T> {
  if (typeof source !== "function") return work(source);
  await using loan = await source();
  return await work(loan.store);
}

/** Shows a store, and the graph that it was opened with. */
export async function serveUi(source: StoreSource, options: UiOptions = {}): Promise<UiServer> {
  const { host = "127.0.0.1", port = 0, token } = options;
  checkExposure(host, token);
  const files = await readPageFiles(options.pageFolder ?? builtPageFolder());

  async function contentFor({ headers, method, url = "" }: IncomingMessage, signal: AbortSignal): Promise<Content> {
    checkAddressing(headers, token);
    if (method !== "GET" && method !== "HEAD") {
      throw new Refusal(405, "The page is read-only. Use GET.", { Allow: "GET, HEAD" });
    }
    const [path = ""] = url.split("?", 1);
    if (path.startsWith(API_PREFIX)) {
      checkReader(headers, token);
      const query = new URLSearchParams(url.slice(path.length));
      return json(await withStore(source, (store) => answer(path.slice(API_PREFIX.length), { store, query, signal })));
    }
    const file = files.get(path);
    if (file) return file;
    throw new Refusal(404, `There is nothing at ${show(path)}. The page is at /.`);
  }

  const server = createServer(async (request, response) => {
    const abandoned = new AbortController();
    response.once("close", () => abandoned.abort());
    try {
      send(response, 200, await contentFor(request, abandoned.signal));
    } catch (error) {
      const { status, failure, headers } = describeFailure(error);
      send(response, status, json(failure), headers);
    }
  });
  const url = await listen(server, host, port);

  const close = (): Promise<void> =>
    new Promise((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  return { url, close, [Symbol.asyncDispose]: close };
}
