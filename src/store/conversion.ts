/**
 * Reads a value as a type that it does not widen to, for a scan over feature versions that disagree in a column's type.
 * Only a backend that runs its plans in the embedded engine has such versions, so the SQL is DuckDB's.
 */
import { type Column, type DataType, FLOAT, findColumn, isKeyType, widen } from "../model/data-type.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import { cast, type Expr, literal, ref } from "../plan/expr.js";
import { type Plan, project } from "../plan/plan.js";
import { duckdbDialect, duckdbTypeName } from "../sql/duckdb-dialect.js";

const asText = (value: string): string => `CAST(${value} AS VARCHAR)`;

/** What JSON has no form for, or `JSON.parse` would round, becomes text. */
function asJson(value: string, type: DataType, depth = 0): string {
  const item = `${HELPER_PREFIX}item${depth}`;
  const each = (list: string, itemType: DataType): string =>
    `list_transform(${list}, lambda ${item}: ${asJson(item, itemType, depth + 1)})`;
  switch (type.kind) {
    case "json":
      return `CAST(${value} AS JSON)`;
    case "bigint":
      return `to_json(${asText(value)})`;
    case "float":
      return `CASE WHEN isfinite(${value}) THEN to_json(CAST(${value} AS DOUBLE)) WHEN isnan(${value}) THEN to_json('NaN')
        WHEN ${value} > 0 THEN to_json('Infinity') WHEN ${value} < 0 THEN to_json('-Infinity') END`;
    case "timestamp":
      return `to_json(strftime(CAST(${value} AS TIMESTAMP), '%Y-%m-%dT%H:%M:%S.%fZ'))`;
    case "bytes":
      return `to_json(to_base64(${value}))`;
    case "float32_array":
      return `to_json(${each(value, FLOAT)})`;
    case "list":
      return `to_json(${each(value, type.item)})`;
    case "map":
      return `to_json(map(map_keys(${value}), ${each(`map_values(${value})`, type.item)}))`;
    case "struct": {
      const fields = type.fields.map((field) => {
        const name = duckdbDialect.quote(field.name);
        return `${name} := ${asJson(`(${value}).${name}`, field.type, depth)}`;
      });
      const object = fields.length > 0 ? `to_json(struct_pack(${fields.join(", ")}))` : "json_object()";
      return `CASE WHEN ${value} IS NOT NULL THEN ${object} END`;
    }
    default:
      return `to_json(${value})`;
  }
}

/** Any value becomes JSON. A scalar becomes the scalar that is spelt the same, as 7 and "7" are. All else is null. */
export function convert(value: Expr, type: DataType): Expr {
  if (widen(value.type, type)) return cast(value, type);
  const spelt = (sql: (operand: string) => string): Expr => ({
    kind: "native",
    args: [value],
    type,
    sql: ([operand = ""]) => sql(operand),
  });
  if (type.kind === "json") return spelt((operand) => asText(asJson(operand, value.type)));
  if (!isKeyType(value.type) || !isKeyType(type)) return literal(null, type);
  return spelt((operand) => {
    const converted = `TRY_CAST(${asText(operand)} AS ${duckdbTypeName(type)})`;
    return `CASE WHEN ${asText(converted)} = ${asText(operand)} THEN ${converted} END`;
  });
}

/** The rows, with those of their columns that are among `columns` converted to these types. */
export function converted(rows: Plan, columns: readonly Column[]): Plan {
  const typeOf = ({ name, type }: Column): DataType => findColumn(columns, name)?.type ?? type;
  if (rows.columns.every((it) => widen(it.type, typeOf(it)))) return rows;
  return project(
    rows,
    rows.columns.map((it) => [it.name, convert(ref(it), typeOf(it))]),
  );
}
