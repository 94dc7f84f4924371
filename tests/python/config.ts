/** The files of a project that both languages load. */
import { readFileSync } from "node:fs";
import { stringify } from "smol-toml";

type Table = Record<string, unknown>;

export const projectSource = (name: string): string =>
  readFileSync(new URL(`projects/${name}`, import.meta.url), "utf8");

/** With md5, since Python's DuckDB has no other hash function without a download. */
export const duckdbEntry = (config: Table = {}): Table => ({
  type: "metaxy.ext.duckdb.DuckDBMetadataStore",
  config: { database: "metadata.duckdb", hash_algorithm: "md5", ...config },
});

export const clickhouseEntry = (connectionString: string, config: Table = {}): Table => ({
  type: "metaxy.ext.clickhouse.ClickHouseMetadataStore",
  config: { connection_string: connectionString, ...config },
});

/** Python's features are in features.py. */
export const configWith = (store: Table, settings: Table = {}): string =>
  stringify({
    project: "media",
    entrypoints: ["features"],
    auto_create_tables: true,
    stores: { dev: store },
    ext: { typescript: { entrypoints: [] } },
    ...settings,
  });
