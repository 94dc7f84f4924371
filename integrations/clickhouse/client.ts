/** Makes the HTTP client of one server. The package is an optional peer, so it is loaded here and no earlier. */
import { readFile } from "node:fs/promises";
import { Agent } from "node:https";
import { createSecureContext } from "node:tls";
import type { ClickHouseClient, ClickHouseClientConfigOptions } from "@clickhouse/client";
import { MetaxyError } from "../../src/model/errors.js";
import type { Address } from "./address.js";
import type { ClickHouseTls } from "./options.js";

const MOST_CONNECTIONS = 16;

async function loadPackage(): Promise<typeof import("@clickhouse/client")> {
  try {
    return await import("@clickhouse/client");
  } catch (cause) {
    const problem = "A ClickHouse store needs the package @clickhouse/client.";
    throw new MetaxyError("MISSING_PACKAGE", `${problem} Run: npm install @clickhouse/client`, { cause });
  }
}

async function pemOf(tls: ClickHouseTls, name: "ca" | "cert" | "key"): Promise<string | undefined> {
  const given = tls[name];
  if (given === undefined || given.includes("-----BEGIN")) return given;
  // The value is not shown: it may be a key that lacks its first line.
  const text = await readFile(given, "utf8").catch(() => "");
  if (text.includes("-----BEGIN")) return text;
  const remedy = "Give PEM text, or the path of a readable file that holds it.";
  throw new MetaxyError("INVALID_ARGUMENT", `Cannot read tls.${name} of the ClickHouse store. ${remedy}`);
}

async function agentOf(tls: ClickHouseTls): Promise<Agent> {
  const pems = { ca: await pemOf(tls, "ca"), cert: await pemOf(tls, "cert"), key: await pemOf(tls, "key") };
  try {
    const secureContext = createSecureContext(pems);
    const rejectUnauthorized = tls.verify ?? true;
    return new Agent({ keepAlive: true, maxSockets: MOST_CONNECTIONS, secureContext, rejectUnauthorized });
  } catch (cause) {
    const remedy = "Give a certificate and the unencrypted key that belongs to it.";
    throw new MetaxyError("INVALID_ARGUMENT", `Cannot use tls.cert and tls.key. ${remedy}`, { cause });
  }
}

function loginOf({ user, password, tls }: Address): ClickHouseClientConfigOptions {
  if (password || !tls?.cert) return { username: user, password };
  const headers = { "X-ClickHouse-User": user, "X-ClickHouse-SSL-Certificate-Auth": "on" };
  return { set_basic_auth_header: false, http_headers: headers };
}

export async function clientOf(address: Address, server: string): Promise<ClickHouseClient> {
  const { createClient, ClickHouseLogLevel } = await loadPackage();
  return createClient({
    url: `${address.tls ? "https" : "http"}://${server}`,
    database: address.database,
    ...loginOf(address),
    ...(address.tls && { http_agent: await agentOf(address.tls) }),
    application: "metaxy-ts",
    max_open_connections: MOST_CONNECTIONS,
    request_timeout: address.requestTimeoutMs,
    log: { level: ClickHouseLogLevel.OFF },
  });
}
