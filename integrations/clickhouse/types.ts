/**
 * Our types in ClickHouse.
 *
 * Its arrays, maps and tuples cannot be null. So in a query each such value is a pair: the value, with empty ones in
 * place of nulls, and its exact form. That is '' if the value says it all, null if it is null, and otherwise its JSON.
 * An outer join fills a pair with defaults, or on newer servers makes it null. Either way its exact form is null.
 */
import type { DataType, ScalarKind } from "../../src/model/data-type.js";
import { EMPTY_STRUCT_FIELD } from "../../src/sql/duckdb-dialect.js";
import { quote } from "./literals.js";

const SCALAR_TYPES: Record<Exclude<ScalarKind, "float32_array">, string> = {
  // A column of texts can later be changed to any type.
  null: "String",
  text: "String",
  json: "String",
  bytes: "String",
  boolean: "Bool",
  integer: "Int64",
  bigint: "Int64",
  float: "Float64",
  timestamp: "DateTime64(6, 'UTC')",
};

export const EXACT_TYPE = "Nullable(String)";

export const isComposite = ({ kind }: DataType): boolean => !(kind in SCALAR_TYPES);

/** The type of a column that holds no null. */
export function requiredType(type: DataType): string {
  switch (type.kind) {
    case "float32_array":
      return "Array(Float32)";
    case "list":
      return `Array(${storedType(type.item)})`;
    case "map":
      return `Map(String, ${storedType(type.item)})`;
    case "struct": {
      const fields = type.fields.map((field) => `${quote(field.name)} ${storedType(field.type)}`);
      return `Tuple(${fields.join(", ") || `${EMPTY_STRUCT_FIELD} Nullable(Bool)`})`;
    }
    default:
      return SCALAR_TYPES[type.kind];
  }
}

export const storedType = (type: DataType): string =>
  isComposite(type) ? requiredType(type) : `Nullable(${requiredType(type)})`;

/** The type in a query, and in the files that travel. */
export const queryType = (type: DataType): string =>
  isComposite(type) ? `Tuple(value ${storedType(type)}, exact ${EXACT_TYPE})` : storedType(type);

export const pair = (value: string, exact = `CAST('' AS ${EXACT_TYPE})`): string => `tuple(${value}, ${exact})`;
export const valueIn = (paired: string): string => `tupleElement(assumeNotNull(${paired}), 1)`;
export const exactIn = (paired: string): string => `tupleElement(${paired}, 2)`;
