import type { DataType } from "../model/data-type.js";
import type { HashSettings, Operator, Value } from "../plan/expr.js";

/** A value that travels beside the SQL text. */
export type Parameter =
  { readonly type: DataType; readonly value: Value } | { readonly type: DataType; readonly values: readonly Value[] };

/** How one database spells what differs between databases. Arguments are SQL already, except names. */
export interface Dialect {
  quote(name: string): string;
  /** `position` counts from 1. */
  placeholder(position: number, type: DataType): string;
  nullOf(type: DataType): string;
  call(operator: Operator, args: readonly string[]): string;
  convert(operand: string, from: DataType, to: DataType): string;
  structField(struct: string, name: string): string;
  mapEntry(map: string, key: string): string;
  struct(entries: readonly (readonly [name: string, value: string])[]): string;
  hash(pieces: readonly string[], settings: HashSettings): string;
  joinOrdered(value: string, order: readonly string[]): string;
  /** Whether the operand is in a list that is one parameter. */
  inList(operand: string, list: string): string;
  /** A table of Parquet files. `bind` turns text into a placeholder. */
  parquetFiles(paths: readonly string[], bind: (text: string) => string): string;
  /** The number of a row within its Parquet file. */
  readonly fileRowNumber: string;
}
