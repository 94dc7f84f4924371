import { type DataType, entriesOf, findColumn, type ScalarKind, sameType } from "../model/data-type.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import type { Operator } from "../plan/expr.js";
import type { Dialect } from "./dialect.js";

/** Stands in a struct that has no fields, which neither DuckDB nor Parquet allows. */
export const EMPTY_STRUCT_FIELD = `${HELPER_PREFIX}empty`;

/** The functions that the engine registers. They take a number of digits to keep, then the pieces of a text. */
export const XXHASH_FUNCTIONS = { xxhash32: "metaxy_xxhash32", xxhash64: "metaxy_xxhash64" } as const;
const MOST_XXHASH_DIGITS = 20;

const SCALAR_TYPES: Record<ScalarKind, string> = {
  null: "BOOLEAN",
  text: "VARCHAR",
  boolean: "BOOLEAN",
  integer: "BIGINT",
  bigint: "BIGINT",
  float: "DOUBLE",
  timestamp: "TIMESTAMPTZ",
  bytes: "BLOB",
  float32_array: "FLOAT[]",
  json: "VARCHAR",
};

const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export function duckdbTypeName(type: DataType): string {
  if (type.kind === "list") return `${duckdbTypeName(type.item)}[]`;
  if (type.kind === "map") return `MAP(VARCHAR, ${duckdbTypeName(type.item)})`;
  if (type.kind !== "struct") return SCALAR_TYPES[type.kind];
  const fields = type.fields.map((field) => `${quote(field.name)} ${duckdbTypeName(field.type)}`);
  return `STRUCT(${fields.join(", ") || `${EMPTY_STRUCT_FIELD} BOOLEAN`})`;
}

const nullOf = (type: DataType): string => `CAST(NULL AS ${duckdbTypeName(type)})`;
const structField = (struct: string, name: string): string => `(${struct}).${quote(name)}`;

function struct(entries: readonly (readonly [string, string])[]): string {
  const fields = entries.map(([name, value]) => `${quote(name)} := ${value}`);
  return `struct_pack(${fields.join(", ") || `${EMPTY_STRUCT_FIELD} := CAST(NULL AS BOOLEAN)`})`;
}

// Spelt out, because DuckDB's own cast refuses structs that share no field.
function convert(operand: string, from: DataType, to: DataType, depth = 0): string {
  if (sameType(from, to)) return operand;
  if (from.kind === "null") return nullOf(to);
  if (from.kind === "map" && to.kind === "list")
    return convert(`map_entries(${operand})`, entriesOf(from.item), to, depth);
  if ("item" in from && "item" in to) {
    const item = `${HELPER_PREFIX}item${depth}`;
    const each = (list: string): string =>
      `list_transform(${list}, lambda ${item}: ${convert(item, from.item, to.item, depth + 1)})`;
    return to.kind === "list" ? each(operand) : `map(map_keys(${operand}), ${each(`map_values(${operand})`)})`;
  }
  if (from.kind !== "struct" || to.kind !== "struct") return `CAST(${operand} AS ${duckdbTypeName(to)})`;
  const entries = to.fields.map(({ name, type }) => {
    const source = findColumn(from.fields, name);
    return [name, source ? convert(structField(operand, name), source.type, type, depth) : nullOf(type)] as const;
  });
  return `CASE WHEN ${operand} IS NOT NULL THEN ${struct(entries)} END`;
}

/** Nests evenly, since the parser recurses once for each operator of a chain. */
function concatenate(args: readonly string[]): string {
  const half = args.length >> 1;
  return half === 0 ? args.join("") : `(${concatenate(args.slice(0, half))} || ${concatenate(args.slice(half))})`;
}

function idText(id: string | undefined, type: DataType | undefined): string {
  switch (type?.kind) {
    case "text":
      return `(strlen(${id}) || ':' || ${id})`;
    case "bytes":
      return `hex(${id})`;
    case "timestamp":
      return `CAST(epoch_us(${id}) AS VARCHAR)`;
    case "float":
      return `CAST(CAST(${id} AS BIT) AS VARCHAR)`;
    default:
      return `CAST(${id} AS VARCHAR)`;
  }
}

function call(operator: Operator, args: readonly string[], types: readonly DataType[]): string {
  const [first, second, third] = args;
  switch (operator) {
    case "id_text":
      return idText(first, types[0]);
    case "not":
      return `(NOT ${first})`;
    case "is_null":
      return `(${first} IS NULL)`;
    case "differs":
      return `(${first} IS DISTINCT FROM ${second})`;
    case "same":
      return `(${first} IS NOT DISTINCT FROM ${second})`;
    case "if":
      return `(CASE WHEN ${first} THEN ${second} ELSE ${third} END)`;
    case "count":
      return `count(${first ?? "*"})`;
    case "count_distinct":
      return `count(DISTINCT (${args.join(", ")}))`;
    case "any_true":
      return `bool_or(${first})`;
    case "coalesce":
    case "min":
    case "max":
      return `${operator}(${args.join(", ")})`;
    default:
      return `(${args.join(` ${operator.toUpperCase()} `)})`;
  }
}

/** Sorting each group's list takes half to three quarters of the time of `string_agg` with ORDER BY, and less memory. */
function joinOrdered(value: string, order: readonly string[]): string {
  const member = `${HELPER_PREFIX}member`;
  const sorted = `list_sort(list(row(${[...order, value].join(", ")})), 'ASC')`;
  return `list_aggr(list_transform(${sorted}, lambda ${member}: ${member}[${order.length + 1}]), 'string_agg', '|')`;
}

/** All printable characters but the backslash, which would end a pattern's folder name even inside brackets. */
const BACKSLASH = "[!]-~ -[]";

/** DuckDB reads a path that has one of `*?[` as a glob pattern. */
export function literalPath(path: string): string {
  const pattern = path.replace(/[*?[]/g, "[$&]");
  return pattern === path || process.platform === "win32" ? pattern : pattern.replaceAll("\\", BACKSLASH);
}

/** For a file of another writer, whose statistics may leave NaN out. DuckDB would take that to mean that it has none. */
export const foreignParquet = (path: string): string =>
  `read_parquet(${path}, hive_partitioning = false, can_have_nan = true)`;

export const duckdbDialect: Dialect = {
  quote,
  nullOf,
  call,
  convert,
  struct,
  structField,
  table: (path) => path.map(quote).join("."),
  placeholder: (position, parameter) =>
    `CAST($${position} AS ${duckdbTypeName(parameter.type)}${"values" in parameter ? "[]" : ""})`,
  window: (name, operand, over) => `${name === "next" ? "lead" : name}(${operand}) OVER (${over})`,
  joinType: (type) => type.toUpperCase(),
  limitsByKey: false,
  // Spelt-out values let the engine skip row groups; a longer list becomes a join.
  mostSpeltValues: 64,
  mapEntry: (map, key) => `map_extract_value(${map}, ${key})`,
  hash(pieces, { algorithm, length }) {
    if (algorithm === "md5" || algorithm === "sha256") return `left(${algorithm}(${concatenate(pieces)}), ${length})`;
    return `${XXHASH_FUNCTIONS[algorithm]}(${Math.min(length, MOST_XXHASH_DIGITS)}, ${pieces.join(", ")})`;
  },
  joinOrdered,
  inList: (operand, list) => `(${operand} IN (SELECT unnest(${list})))`,
  parquetFiles: (paths, bind) =>
    `read_parquet([${paths.map(literalPath).map(bind).join(", ")}], hive_partitioning = false)`,
};
