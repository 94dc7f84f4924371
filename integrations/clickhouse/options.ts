/** The options of a ClickHouse store. Loaded with the package, so it imports no client. */
import { z } from "zod";
import { options } from "../../src/model/arguments.js";
import type { SqlStoreOptions } from "../sql-store/options.js";

/** ClickHouse's settings, under its own names. */
export type ClickHouseSettings = Readonly<Record<string, string | number | boolean>>;

/** Where the server is and how to log in, in place of a connection string or on top of one. */
export interface ClickHouseConnectionParams {
  readonly host?: string | undefined;
  /** Of the HTTP interface: 8123 by default, and 8443 with TLS. */
  readonly port?: number | undefined;
  readonly database?: string | undefined;
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  /** Whether to use TLS. */
  readonly secure?: boolean | undefined;
  readonly settings?: ClickHouseSettings | undefined;
}

/** Each certificate or key is PEM text, or the path of a file that holds it. */
export interface ClickHouseTls {
  /** The authority to trust, instead of those that Node trusts. */
  readonly ca?: string | undefined;
  /** The client's certificate. Without a password, the user logs in by it. */
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  /** False accepts any server certificate. */
  readonly verify?: boolean | undefined;
}

/** How a table is created. The texts are ClickHouse SQL, and are used as they are. */
export interface ClickHouseTableOptions {
  /** One of the MergeTree family, such as `ReplicatedMergeTree`. `MergeTree` by default. */
  readonly engine?: string | undefined;
  /** By default the feature version, the ID columns and the time of the write. */
  readonly orderBy?: string | readonly string[] | undefined;
  /** By default the feature version. */
  readonly partitionBy?: string | readonly string[] | undefined;
  readonly ttl?: string | undefined;
  /** By column, such as `{ text: "ZSTD(3)" }`. */
  readonly codecs?: Readonly<Record<string, string>> | undefined;
  readonly settings?: ClickHouseSettings | undefined;
}

/** What `openStore` takes for a ClickHouse store. It needs the package @clickhouse/client. */
export interface ClickHouseStoreOptions extends SqlStoreOptions {
  readonly type: "clickhouse";
  /** `clickhouse://user:password@host:8123/database`, or `clickhouses://…` for TLS. */
  readonly connectionString?: string | undefined;
  readonly connectionParams?: ClickHouseConnectionParams | undefined;
  /** Giving it turns TLS on. */
  readonly tls?: ClickHouseTls | undefined;
  /** How long the server may take to answer for the first time. 30 seconds by default. */
  readonly connectTimeoutMs?: number | undefined;
  /** How long the server may stay silent during a statement. One hour by default. */
  readonly requestTimeoutMs?: number | undefined;
  /** Sent with every statement. */
  readonly settings?: ClickHouseSettings | undefined;
  /** The workload of calls that name none. */
  readonly workload?: string | undefined;
  /** The cluster over which new tables are sharded. */
  readonly cluster?: string | undefined;
  /** For a cluster without Keeper: `host:port` of the HTTP interface of each of its servers. */
  readonly nodes?: readonly string[] | undefined;
  /** For every table that the store creates. */
  readonly table?: ClickHouseTableOptions | undefined;
  /** By feature key. These win over `table`. */
  readonly features?: Readonly<Record<string, ClickHouseTableOptions>> | undefined;
}

const text = z.string().min(1);
const expressions = z.union([text, z.array(text)], "Expected an expression or a list of them.").optional();
// Node's timers overflow beyond this.
const timeout = z
  .int()
  .min(1)
  .max(2 ** 31 - 1)
  .optional();
const settingsForm = z
  .record(
    z.string().regex(/^[a-z_]\w*$/i),
    z.union([z.string(), z.number(), z.boolean()], "Expected text, a number or a boolean."),
    { error: ({ code }) => (code === "invalid_key" ? 'A setting\'s name holds letters, digits and "_".' : undefined) },
  )
  .optional();

const tableForm = options({
  engine: z
    .string()
    .regex(/^\w*MergeTree(\(.*\))?$/s, "Expected an engine of the MergeTree family.")
    .optional(),
  orderBy: expressions,
  partitionBy: expressions,
  ttl: text.optional(),
  codecs: z.record(text, text).optional(),
  settings: settingsForm,
});

export const clickhouseShape = {
  connectionString: text.optional(),
  connectionParams: options({
    host: text.optional(),
    port: z.int().min(1).max(65_535).optional(),
    database: text.optional(),
    user: text.optional(),
    password: z.string().optional(),
    secure: z.boolean().optional(),
    settings: settingsForm,
  }).optional(),
  tls: options({ ca: text.optional(), cert: text.optional(), key: text.optional(), verify: z.boolean().optional() })
    .refine(({ cert, key }) => !cert === !key, "Give both cert and key, or neither.")
    .optional(),
  connectTimeoutMs: timeout,
  requestTimeoutMs: timeout,
  settings: settingsForm,
  workload: text.optional(),
  cluster: text.optional(),
  nodes: z.array(text).min(1).optional(),
  table: tableForm.optional(),
  features: z.record(text, tableForm).optional(),
};
