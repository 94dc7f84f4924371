/** Maps between our column types and DuckDB's. */
import type { LogicalType } from "@duckdb/node-bindings";
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  type DataType,
  FLOAT,
  FLOAT32_ARRAY,
  INTEGER,
  NULL,
  type ScalarKind,
  type StructField,
  TEXT,
  TIMESTAMP,
} from "../model/data-type.js";
import { EMPTY_STRUCT_FIELD } from "../sql/duckdb-dialect.js";
import { duckdb } from "./bindings.js";

const SCALAR_TYPES = {
  null: "BOOLEAN",
  text: "VARCHAR",
  json: "VARCHAR",
  boolean: "BOOLEAN",
  integer: "BIGINT",
  bigint: "BIGINT",
  float: "DOUBLE",
  timestamp: "TIMESTAMP_TZ",
  bytes: "BLOB",
} as const satisfies Partial<Record<ScalarKind, string>>;

export function logicalTypeOf(type: DataType): LogicalType {
  const api = duckdb();
  switch (type.kind) {
    case "float32_array":
      return api.create_list_type(api.create_logical_type(api.Type.FLOAT));
    case "list":
      return api.create_list_type(logicalTypeOf(type.item));
    case "map":
      return api.create_map_type(logicalTypeOf(TEXT), logicalTypeOf(type.item));
    case "struct": {
      const fields = type.fields.length > 0 ? type.fields : [{ name: EMPTY_STRUCT_FIELD, type: NULL }];
      return api.create_struct_type(
        fields.map((field) => logicalTypeOf(field.type)),
        fields.map(({ name }) => name),
      );
    }
    default:
      return api.create_logical_type(api.Type[SCALAR_TYPES[type.kind]]);
  }
}

function fieldsOf(struct: LogicalType): StructField[] {
  const api = duckdb();
  return Array.from({ length: api.struct_type_child_count(struct) }, (_, index) => ({
    name: api.struct_type_child_name(struct, index) || `_${index + 1}`,
    type: dataTypeOf(api.struct_type_child_type(struct, index)),
    nullable: true,
  })).filter(({ name }) => name !== EMPTY_STRUCT_FIELD);
}

/** The type that a DuckDB value is cast to. Whatever has no counterpart, such as a UUID, becomes text. */
export function dataTypeOf(logical: LogicalType): DataType {
  const api = duckdb();
  const name = api.Type[api.get_type_id(logical)];
  if (name === "LIST" || name === "ARRAY") {
    const item = name === "LIST" ? api.list_type_child_type(logical) : api.array_type_child_type(logical);
    return api.get_type_id(item) === api.Type.FLOAT ? FLOAT32_ARRAY : { kind: "list", item: dataTypeOf(item) };
  }
  if (name === "MAP") return { kind: "map", item: dataTypeOf(api.map_type_value_type(logical)) };
  if (name === "STRUCT") return { kind: "struct", fields: fieldsOf(logical) };
  if (name === "DECIMAL") return api.decimal_width(logical) <= MOST_EXACT_DIGITS ? FLOAT : TEXT;
  if (name === "UBIGINT") return BIGINT;
  if (/^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/.test(name)) return INTEGER;
  if (/^(DATE|TIMESTAMP.*)$/.test(name)) return TIMESTAMP;
  return OTHER_TYPES[name] ?? TEXT;
}

const MOST_EXACT_DIGITS = 15;
const OTHER_TYPES: Readonly<Record<string, DataType>> = { BOOLEAN, FLOAT, DOUBLE: FLOAT, BLOB: BYTES, SQLNULL: NULL };
