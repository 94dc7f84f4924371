/** Prints TOML byte for byte as Python Metaxy does, so that neither rewrites the other's lock file. */
import { isPlainObject } from "../../model/arguments.js";
import { numberAt } from "../../model/exact-json.js";
import { sortedBy } from "../../model/text.js";
import { type Table, tomlKey, tomlString } from "../toml.js";

const isTableList = (value: unknown): value is Table[] =>
  Array.isArray(value) && value.length > 0 && value.every(isPlainObject);
const hasHeader = (value: unknown): boolean => isPlainObject(value) || isTableList(value);

/** TOML has no null, so nulls are left out. */
function keysOf(holder: object): string[] {
  const keys = Object.keys(holder).filter((key) => (Reflect.get(holder, key) ?? null) !== null);
  return Array.isArray(holder) ? keys : sortedBy(keys, (key) => key);
}

function tablesLast(table: Table): string[] {
  const keys = keysOf(table);
  return [...keys.filter((key) => !isPlainObject(table[key])), ...keys.filter((key) => isPlainObject(table[key]))];
}

function inline(holder: object, key: string): string {
  const value: unknown = Reflect.get(holder, key);
  if (typeof value === "number") return numberAt(holder, key);
  if (typeof value === "string") return tomlString(value);
  if (Array.isArray(value))
    return `[${keysOf(value)
      .map((index) => inline(value, index))
      .join(", ")}]`;
  return isPlainObject(value)
    ? `{${tablesLast(value)
        .map((name) => pair(value, name))
        .join(", ")}}`
    : String(value);
}

function pair(table: Table, key: string): string {
  return `${tomlKey(key)} = ${inline(table, key)}`;
}

/** The lines under a table's header. Each header gets a blank line before it, unless its key is the table's first. */
function body(table: Table, name: string): string[] {
  const keys = tablesLast(table);
  const pairs = keys.filter((key) => !hasHeader(table[key])).map((key) => pair(table, key));
  const sections = keys.flatMap((key, index) =>
    hasHeader(table[key]) ? [...(index > 0 ? [""] : []), ...section(table[key], `${name}.${tomlKey(key)}`)] : [],
  );
  return [...pairs, ...sections];
}

function section(value: unknown, name: string): string[] {
  if (isTableList(value)) {
    const followsKeys = (index: number): boolean => keysOf(value[index - 1] ?? {}).length > 0;
    return value.flatMap((table, index) => [...(followsKeys(index) ? [""] : []), `[[${name}]]`, ...body(table, name)]);
  }
  const table = value as Table;
  const keys = keysOf(table);
  const isImplied = keys.length > 0 && keys.every((key) => hasHeader(table[key]));
  return [...(isImplied ? [] : [`[${name}]`]), ...body(table, name)];
}

export function printTable(name: string, table: Table): string {
  return `${section(table, name).join("\n")}\n`;
}
