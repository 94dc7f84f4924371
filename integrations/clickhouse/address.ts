/** From a connection string and parameters to all that a connection needs. No message repeats what was given. */
import { MetaxyError } from "../../src/model/errors.js";
import type { ClickHouseSettings, ClickHouseStoreOptions, ClickHouseTls } from "./options.js";

export interface Address {
  /** `host:port`. */
  readonly server: string;
  readonly database: string;
  readonly user: string;
  readonly password: string;
  readonly tls: ClickHouseTls | undefined;
  readonly connectTimeoutMs: number;
  readonly requestTimeoutMs: number;
  readonly settings: ClickHouseSettings;
  readonly cluster: string | undefined;
  /** Each is `host:port`. Empty unless they were listed. */
  readonly nodes: readonly string[];
}

const SECURE_BY_SCHEME = new Map([
  ["clickhouse", undefined],
  ["clickhouses", true],
  ["http", false],
  ["https", true],
]);
const HTTP_PORT = 8123;
const HTTPS_PORT = 8443;
const SECURE_PORTS = [443, HTTPS_PORT];
const BOOLEANS = new Map([
  ["true", true],
  ["1", true],
  ["false", false],
  ["0", false],
]);
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
const FORM = "Write it as clickhouse://user:password@host:8123/database, and percent-encode the password.";

const invalid = (problem: string): MetaxyError =>
  new MetaxyError("INVALID_ARGUMENT", `Invalid ClickHouse connection: ${problem}`);

/** The parts of a connection string. What is taken from its query is gone, and the rest are settings. */
class ConnectionString {
  readonly secure: boolean | undefined;
  readonly host: string;
  readonly port: number | undefined;
  readonly user: string;
  readonly password: string;
  readonly database: string;
  readonly #query: Map<string, string>;

  constructor(text: string) {
    const [, scheme = "", rest] = /^(\w+):\/\/(.*)$/.exec(text.trim()) ?? [];
    if (!SECURE_BY_SCHEME.has(scheme.toLowerCase())) throw invalid(`the string has no known scheme. ${FORM}`);
    this.secure = SECURE_BY_SCHEME.get(scheme.toLowerCase());
    try {
      // Under a scheme of its own, a URL keeps the ports 80 and 443.
      const url = new URL(`clickhouse://${rest}`);
      // A raw "/", "?" or "#" in a password would move a piece of it to where messages show it.
      if (url.hash || /@|.\/./.test(url.pathname) || /(^|&)[^=]*@/.test(url.search)) throw new URIError();
      this.host = url.hostname;
      this.port = url.port ? Number(url.port) : undefined;
      this.user = decodeURIComponent(url.username);
      this.password = decodeURIComponent(url.password);
      this.database = decodeURIComponent(url.pathname.replace(/^\/|\/$/g, ""));
      this.#query = new Map(url.searchParams);
    } catch {
      throw invalid(`the string is not a URL. ${FORM}`);
    }
  }

  take(name: string): string | undefined {
    const value = this.#query.get(name);
    this.#query.delete(name);
    return value || undefined;
  }

  takeBoolean(name: string): boolean | undefined {
    const text = this.take(name);
    const value = BOOLEANS.get(text?.toLowerCase() ?? "");
    if (text !== undefined && value === undefined) throw invalid(`${name} must be true or false.`);
    return value;
  }

  takeSecondsAsMs(name: string): number | undefined {
    const text = this.take(name);
    if (text === undefined) return undefined;
    if (Number(text) > 0) return Math.min(Math.ceil(Number(text) * 1000), LONGEST_TIMEOUT_MS);
    throw invalid(`${name} must be a number of seconds above 0.`);
  }

  get settings(): ClickHouseSettings {
    if ([...this.#query.keys()].every((name) => /^\w+$/.test(name))) return Object.fromEntries(this.#query);
    throw invalid(`what follows "?" is not a list of settings. ${FORM}`);
  }
}

function serverOf(text: string, port: number, subject: string): string {
  const [, host, own = port] = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i.exec(text.trim()) ?? [];
  if (host && Number(own) > 0 && URL.canParse(`http://${host}:${own}`)) return `${host.toLowerCase()}:${Number(own)}`;
  throw invalid(`${subject} must be a host name or address, with or without a port.`);
}

export function addressOf(given: Omit<ClickHouseStoreOptions, "type">): Address {
  const params = given.connectionParams ?? {};
  const url = new ConnectionString(given.connectionString ?? "clickhouse://");
  const host = params.host ?? url.host;
  if (!host) throw invalid("there is no host. Give a connectionString, or connectionParams with a host.");

  const [ca, cert, key] = ["ca_cert", "client_cert", "client_cert_key"].map((name) => url.take(name));
  const tls = { ca, cert, key, verify: url.takeBoolean("verify"), ...given.tls };
  const wantsTls = given.tls !== undefined || Boolean(ca || cert);
  const [securedByQuery, ownPort] = [url.takeBoolean("secure"), params.port ?? url.port];
  const secure = params.secure ?? securedByQuery ?? url.secure ?? (wantsTls || SECURE_PORTS.includes(ownPort ?? 0));
  if (wantsTls && !secure) throw invalid("it has TLS options but is not secure. Use clickhouses://, or remove them.");
  const port = ownPort ?? (secure ? HTTPS_PORT : HTTP_PORT);

  const [database, user, username, password] = ["database", "user", "username", "password"].map((it) => url.take(it));
  const [clusterOfUrl, nodesOfUrl] = [url.take("cluster"), url.take("nodes")?.split(",")];
  const cluster = given.cluster ?? clusterOfUrl;
  const nodes = (given.nodes ?? nodesOfUrl ?? []).map((node) => serverOf(node, port, "each of nodes"));
  if (nodes.length > 0 && !cluster) throw invalid("it has nodes but no cluster. Name the cluster that they form.");
  const [connectMs, requestMs] = ["connect_timeout", "send_receive_timeout"].map((it) => url.takeSecondsAsMs(it));
  return {
    server: serverOf(/^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(host) ? `[${host}]` : host, port, "the host"),
    database: params.database ?? (url.database || database || "default"),
    user: params.user ?? (url.user || user || username || "default"),
    password: params.password ?? (url.password || password || ""),
    tls: secure ? tls : undefined,
    connectTimeoutMs: given.connectTimeoutMs ?? connectMs ?? 30_000,
    requestTimeoutMs: given.requestTimeoutMs ?? requestMs ?? 3_600_000,
    settings: { ...url.settings, ...params.settings, ...given.settings },
    cluster,
    nodes: [...new Set(nodes)],
  };
}

/** Without the user, the password and the settings. */
export const locationOf = ({ tls, server, database }: Address): string =>
  `clickhouse${tls ? "s" : ""}://${server}/${encodeURIComponent(database)}`;
