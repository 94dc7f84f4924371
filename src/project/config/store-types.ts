/** What a store's `type` may say, and where each kind of store keeps its data. */
import { isPlainObject } from "../../model/arguments.js";
import type { Table } from "../toml.js";

export const STORE_TYPES = ["native", "duckdb", "clickhouse"] as const;
export type StoreType = (typeof STORE_TYPES)[number];

const PYTHON_CLASSES = { duckdb: "DuckDBMetadataStore", clickhouse: "ClickHouseMetadataStore" } as const;

const SPELLINGS = new Map<string, StoreType>([
  ...STORE_TYPES.map((type) => [type, type] as const),
  ...(["duckdb", "clickhouse"] as const).flatMap((type) =>
    [`ext.${type}`, `ext.${type}.metadata_store`, `ext.metadata_stores.${type}`, `metadata_store.${type}`].map(
      (module) => [`metaxy.${module}.${PYTHON_CLASSES[type]}`, type] as const,
    ),
  ),
]);

/** Undefined for a type that only Python Metaxy has, or that nobody has. */
export function storeTypeOf(written: string): StoreType | undefined {
  return SPELLINGS.get(written);
}

export function typeSpellings(): string[] {
  return [...SPELLINGS.keys()];
}

/** The key of a store's config that holds a local path, if it has one. */
export function pathKeyOf(type: StoreType | undefined, config: Table): string | undefined {
  const key = type === "native" ? "path" : type === "duckdb" ? "database" : undefined;
  const value = key && config[key];
  // Not ":memory:", "md:name" or a URL. One letter before the colon is a Windows drive.
  return typeof value === "string" && !/^(:memory:|\w{2,}:)/.test(value) ? key : undefined;
}

const LOCATION_KEYS = ["path", "database", "connection_string", "root_path", "uri", "warehouse", "project_id"];

/** Where a store is, as far as its masked config tells. */
export function locationIn(config: Table): string {
  const { connection_params: params } = config;
  if (isPlainObject(params) && (params.host !== undefined || !("connection_string" in config))) {
    return `${params.host ?? "localhost"}${params.port ? `:${params.port}` : ""}${params.database ? `/${params.database}` : ""}`;
  }
  const keys = "connection_string" in config ? ["connection_string"] : LOCATION_KEYS;
  return keys.map((key) => config[key]).find((value) => typeof value === "string") ?? "";
}
