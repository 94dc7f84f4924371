/** Turns what a file holds into values of a column's type. One that cannot be turned is left for the schema to refuse. */
import { isPlainObject } from "../../model/arguments.js";
import { type DataType, findColumn } from "../../model/data-type.js";
import { show } from "../../model/text.js";
import { BadValue, type Conventions } from "./conventions.js";
import { dateOfNumber, readDate } from "./dates.js";
import { parseJson } from "./json.js";
import { readFloat, readInteger } from "./numbers.js";

const NO_VALUE = /^(?:|null|none|n\/?a|\\N)$/i;
const TRUE = /^(?:true|t|yes|y|1|wahr|vrai|verdadero)$/i;
const FALSE = /^(?:false|f|no|n|0|falsch|faux|falso)$/i;
const BASE64 = /^[\w+/-]*={0,2}$/;

function readBoolean(text: string): boolean {
  if (TRUE.test(text) || FALSE.test(text)) return TRUE.test(text);
  throw new BadValue(`${show(text)} is neither true nor false. Write true, false, yes, no, 1 or 0.`);
}

function readBytes(text: string): Uint8Array {
  if (BASE64.test(text) && text.length % 4 !== 1) return new Uint8Array(Buffer.from(text, "base64"));
  throw new BadValue(`${show(text)} is not base64, which is how bytes are written in a text file. Encode it.`);
}

function readJson(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    throw new BadValue(`${show(text)} is not JSON, which is how a list or an object is written in a cell. Correct it.`);
  }
}

/** A cell of a column that holds any JSON. A bare word is taken for a text. */
export function readJsonCell(text: string): unknown {
  const isBareWord = !/^(?:[[{"]|(?:true|false|null)$)/.test(text) && String(Number(text)) !== text;
  return isBareWord ? text : readJson(text);
}

function fromText(text: string, type: DataType, conventions: Conventions): unknown {
  if (type.kind === "bytes" ? text === "" : NO_VALUE.test(text)) return undefined;
  switch (type.kind) {
    case "boolean":
      return readBoolean(text);
    case "float":
      return readFloat(text, conventions);
    case "integer":
    case "bigint":
      return typed(readInteger(text, conventions), type, conventions);
    case "timestamp":
      return readDate(text, conventions);
    case "bytes":
      return readBytes(text);
    default:
      return typed(readJson(text), type, conventions, false);
  }
}

function fromNumber(value: number | bigint, type: DataType, conventions: Conventions): unknown {
  const isSafe = Number.isSafeInteger(Number(value));
  if (type.kind === "text") return String(value);
  if (type.kind === "boolean") return readBoolean(String(value));
  if (type.kind === "timestamp") return dateOfNumber(Number(value), conventions);
  if (type.kind === "bigint") return isSafe ? BigInt(value) : value;
  if (type.kind !== "integer" || typeof value === "number" || isSafe) return Number(value);
  throw new BadValue(`${value} is too large for a number. Declare the column z.bigint().`, "PRECISION_LOSS");
}

export function typed(value: unknown, type: DataType | undefined, conventions: Conventions, parse = true): unknown {
  if (type === undefined || type.kind === "null" || type.kind === "json" || type.kind === "text") {
    if (typeof value === "string") return conventions.options.normalize ? value.normalize("NFC") : value;
    if (type?.kind !== "text") return value;
  }
  const inner = (member: unknown, wanted: DataType | undefined): unknown => typed(member, wanted, conventions);
  if (typeof value === "string") return parse ? fromText(value.trim(), type, conventions) : value;
  if (typeof value === "number" || typeof value === "bigint") return fromNumber(value, type, conventions);
  if (Array.isArray(value)) {
    if (type.kind === "list") return value.map((item) => inner(item, type.item));
    return type.kind === "float32_array" && value.every((it) => typeof it === "number")
      ? Float32Array.from(value)
      : value;
  }
  if (!isPlainObject(value) || (type.kind !== "struct" && type.kind !== "map")) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, member]) => [
      name,
      inner(member, type.kind === "map" ? type.item : findColumn(type.fields, name)?.type),
    ]),
  );
}
