import { isPlainObject } from "../model/arguments.js";
import { snakeCaseName } from "../model/text.js";

/** Their keys are users' names of columns and fields. */
const DATA = ["id", "key", "provenanceByField", "dataVersionByField"];

/** A library result with the property names that JSON output has. */
export function snakeCase(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(snakeCase);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [snakeCaseName(name), DATA.includes(name) ? item : snakeCase(item)]),
  );
}
