/** Stored values as text of bounded length. JSON would round a bigint, lose NaN and spell out a whole embedding. */
import { type Column, describeType, isKeyType, isNumeric } from "../../../src/model/data-type.js";
import { isByFieldColumn, isSystemColumn } from "../../../src/model/system-columns.js";
import { isoText } from "../../../src/model/timestamp.js";
import type { ColumnOutline, SampleId } from "../protocol.js";

/** A multiple of three, so that only the last piece is padded. */
const BYTES_PER_PIECE = 300;

export function outlineColumn(idColumns: readonly string[], { name, type }: Column): ColumnOutline {
  const role = idColumns.includes(name) ? "id" : isSystemColumn(name) || isByFieldColumn(name) ? "system" : "data";
  return { name, role, type: describeType(type), isNumeric: isNumeric(type), isSortable: isKeyType(type) };
}

/** A value's text, piece by piece, so that the reader can stop early. */
function* piecesOf(value: unknown, isNested: boolean): Generator<string> {
  if (typeof value === "string") yield isNested ? JSON.stringify(value) : value;
  else if (typeof value !== "object" || value === null) yield String(value);
  else if (value instanceof Date) yield Number.isNaN(value.getTime()) ? String(value) : isoText(value);
  else if (value instanceof Uint8Array) {
    // Base64, which is how `explain` takes an ID of bytes.
    for (let start = 0; start < value.length; start += BYTES_PER_PIECE) {
      yield Buffer.from(value.subarray(start, start + BYTES_PER_PIECE)).toString("base64");
    }
  } else if (value instanceof Float32Array) {
    yield* enclosed("[", value, (item) => [String(Number(item.toPrecision(7)))], "]");
  } else if (Array.isArray(value) || value instanceof Map || value instanceof Set)
    yield* enclosed<unknown>("[", value, (item) => piecesOf(item, true), "]");
  else yield* enclosed("{", Object.entries(value), entryPieces, "}");
}

function* entryPieces([key, value]: [string, unknown]): Generator<string> {
  yield `${JSON.stringify(key)}: `;
  yield* piecesOf(value, true);
}

function* enclosed<T>(
  open: string,
  items: Iterable<T>,
  pieces: (item: T) => Iterable<string>,
  close: string,
): Generator<string> {
  let separator = "";
  yield open;
  for (const item of items) {
    yield separator;
    yield* pieces(item);
    separator = ", ";
  }
  yield close;
}

function textOf(value: unknown, longest = Number.POSITIVE_INFINITY): string {
  let text = "";
  for (const piece of piecesOf(value, false)) {
    text += piece;
    if (text.length > longest) return `${text.slice(0, longest).replace(/\p{Surrogate}$/u, "")}…`;
  }
  return text;
}

export function cellOf(value: unknown, longest?: number): string | null {
  return value === null || value === undefined ? null : textOf(value, longest);
}

/** Never cut, since it must find the sample again. */
export function idText(row: Readonly<Record<string, unknown>>, names: readonly string[] = Object.keys(row)): SampleId {
  return Object.fromEntries(names.map((name) => [name, textOf(row[name])]));
}
