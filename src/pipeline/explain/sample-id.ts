/** IDs as callers give them, and as conditions on rows. */

import { isPlainObject } from "../../model/arguments.js";
import { type Column, type DataType, describeType } from "../../model/data-type.js";
import { MetaxyError, present } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { show } from "../../model/text.js";
import { dateFromMicros, parseTimestamp } from "../../model/timestamp.js";
import { literalOf } from "../../plan/bind.js";
import { and, type Expr, FALSE, or, valueIdentity } from "../../plan/expr.js";
import { bindFilters, parseFilters } from "../../plan/filter.js";
import { hasColumn, type Plan } from "../../plan/plan.js";
import type { SampleId } from "./explanation.js";

export function checkId(id: unknown): SampleId {
  const values = isPlainObject(id) ? Object.values(id) : [];
  if (isPlainObject(id) && values.length > 0 && values.every(literalOf)) return id;
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `${show(id)} is not a sample's ID. Give one value per ID column, as in { video_id: "cats" }.`,
  );
}

function fromText(text: string, { kind }: DataType): unknown {
  switch (kind) {
    case "integer":
    case "bigint": {
      const whole = /^[-+]?\d+$/.test(text) ? BigInt(text) : undefined;
      return kind === "integer" && Number.isSafeInteger(Number(whole)) ? Number(whole) : whole;
    }
    case "float":
      return text.trim() === "" || Number.isNaN(Number(text)) ? undefined : Number(text);
    case "boolean":
      return /^(true|false)$/i.test(text) ? text.toLowerCase() === "true" : undefined;
    case "timestamp": {
      const micros = parseTimestamp(text);
      return micros === undefined ? undefined : dateFromMicros(micros);
    }
    case "bytes":
      return /^[\w+/-]*={0,2}$/.test(text) ? new Uint8Array(Buffer.from(text, "base64")) : undefined;
    default:
      return text;
  }
}

/** Reads text as the type of the first of `columns` that has its name and a type. */
export function typedId(id: SampleId, columns: readonly Column[]): SampleId {
  const typed = Object.entries(id).map(([name, given]) => {
    const type = columns.find((it) => it.name === name && it.type.kind !== "null")?.type;
    if (!type || typeof given !== "string") return [name, given];
    const value = fromText(given, type);
    if (literalOf(value)) return [name, value];
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `${show(given)} is not a value of the column ${show(name)}, whose type is ${describeType(type)}. Correct the ID.`,
    );
  });
  return Object.fromEntries(typed);
}

export const covers = (id: SampleId, names: readonly string[]): boolean => names.every((it) => Object.hasOwn(id, it));

export function pick(row: UntypedRow, names: readonly string[], nameOf = (name: string): string => name): SampleId {
  return Object.fromEntries(names.map((name) => [nameOf(name), row[name] ?? null]));
}

/** Equal only for equal values. */
export function identityOf(id: SampleId): string {
  return JSON.stringify(Object.values(id).map((value) => (value === null ? null : valueIdentity(value))));
}

/** Holds for the rows that agree with one of the IDs, all of which name the same columns. */
export function isOneOf(rows: Pick<Plan, "columns">, ids: readonly SampleId[]): Expr {
  const names = Object.keys(ids[0] ?? {});
  if (ids.length === 0 || !names.every((name) => hasColumn(rows, name))) return FALSE;
  const bound = (filter: object): Expr => bindFilters(parseFilters(filter), rows.columns, "The table");
  if (ids.length === 1) return and(names.map((name) => bound({ [name]: present(ids[0])[name] })));
  return names.length === 1 ? bound(valuesOf(ids, names)) : or(ids.map(bound));
}

/** A filter that every one of the IDs passes. */
export function valuesOf(ids: readonly SampleId[], names: readonly string[], nameOf = (name: string) => name): object {
  return Object.fromEntries(names.map((name) => [nameOf(name), ids.map((id) => id[name])]));
}
