/**
 * The records of JSON text: an array of objects, or objects one after another, as in JSON Lines. The text is only cut
 * into objects here, so that a file of any size streams. `JSON.parse` reads each of them.
 */

import { randomUUID } from "node:crypto";
import { type MetaxyError, messageOf } from "../../model/errors.js";
import { decodeJson } from "../../model/extended-json.js";
import { show } from "../../model/text.js";
import { type FileRecord, type InputFile, MAX_RECORD_SIZE } from "./input-file.js";
import { LINE_BREAK, type TextSource } from "./text.js";

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MAYBE_LARGE_INTEGER = /[:,[]\s*-?\d{16}/;
const STRING_OR_LAST_COMMA = /("[^"\\]*(?:\\.[^"\\]*)*")|,(?=\s*[}\]])/g;

/** `JSON.parse`, but an integer that a number would round is a bigint. */
function parsePlainJson(text: string): unknown {
  if (!MAYBE_LARGE_INTEGER.test(text)) return JSON.parse(text);
  const tag = randomUUID();
  const tagged = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${tag}${token}"` : token,
  );
  return JSON.parse(tagged, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(tag) ? BigInt(value.slice(tag.length)) : value,
  );
}

/** Also reads the tagged values of an exported JSON column. */
export const parseJson = (text: string): unknown => decodeJson(text, parsePlainJson);

/** Deleting an object's last line in an editor leaves a comma before its end. */
function parseRow(text: string): object {
  try {
    return parseJson(text) as object;
  } catch {
    return parseJson(text.replace(STRING_OR_LAST_COMMA, "$1")) as object;
  }
}

class Splitter {
  #line = 1;
  #previous = "";
  #array: "none" | "open" | "closed" = "none";
  #inRemark = false;
  #found = false;
  /** The object that is being read. */
  #object: { text: string; line: number; depth: number; inString: boolean; escaped: boolean } | undefined;

  constructor(private readonly file: InputFile) {}

  #refuse(line: number, problem: string): MetaxyError {
    return this.file.refuse(`line ${line}: ${problem}`);
  }

  #record(text: string, line: number): FileRecord {
    try {
      const row = parseRow(text);
      return { names: Object.keys(row), values: Object.values(row), line };
    } catch (error) {
      const reason = messageOf(error).replace(/ in JSON at position.*| is not valid JSON$/s, "");
      throw this.#refuse(line, `the row that starts here is not JSON: ${reason.replace(/\s+/g, " ")}. Correct it.`);
    }
  }

  /** Takes a character between objects. Comments and code fences may stand there. */
  #between(piece: string, at: number): void {
    const character = piece.charAt(at);
    if (character === "\n" || character === "\r") this.#inRemark = false;
    if (this.#inRemark || character === "," || character.trim() === "") return;
    if ("/#`".includes(character)) this.#inRemark = true;
    else if (character === "{")
      this.#object = { text: "", line: this.#line, depth: 1, inString: false, escaped: false };
    else if (character === "[" && this.#array !== "open") this.#array = "open";
    else if (character === "]" && this.#array === "open") this.#array = "closed";
    else {
      const [found] = piece.slice(at, at + 40).split(LINE_BREAK);
      throw this.#refuse(this.#line, `${show(found)} is not a row. Give one JSON object for each row.`);
    }
    this.#found ||= !this.#inRemark;
  }

  take(piece: string): FileRecord[] {
    const records: FileRecord[] = [];
    let start = 0;
    for (let at = 0; at < piece.length; at++) {
      const character = piece.charAt(at);
      const object = this.#object;
      if (character === "\r" || (character === "\n" && this.#previous !== "\r")) {
        if (object?.inString)
          throw this.#refuse(this.#line, "a text has no closing quotation mark. Close it, or write the break as \\n.");
        this.#line++;
      }
      this.#previous = character;
      if (!object) {
        this.#between(piece, at);
        start = at;
      } else if (object.inString) {
        object.inString = object.escaped || character !== '"';
        object.escaped = !object.escaped && character === "\\";
      } else if (character === '"') object.inString = true;
      else if (character === "{") object.depth++;
      else if (character === "}" && --object.depth === 0) {
        records.push(this.#record(object.text + piece.slice(start, at + 1), object.line));
        this.#object = undefined;
      }
    }
    if (this.#object) this.#object.text += piece.slice(start);
    if (this.#object && this.#object.text.length > MAX_RECORD_SIZE) {
      const problem = `the row is over ${MAX_RECORD_SIZE / 2 ** 20} MB. Close its brace, or use Parquet.`;
      throw this.file.refuse(`line ${this.#object.line}: ${problem}`, "LIMIT_EXCEEDED");
    }
    return records;
  }

  finish(): void {
    const remedy = "Close it, or export the file again if it was cut short.";
    if (this.#object) throw this.#refuse(this.#object.line, `the row that starts here has no end. ${remedy}`);
    if (this.#array === "open") throw this.#refuse(this.#line, `the array has no end. ${remedy}`);
    if (!this.#found) throw this.file.refuseEmpty();
  }
}

export async function* jsonRecords(file: InputFile, text: TextSource): AsyncGenerator<FileRecord[]> {
  const splitter = new Splitter(file);
  for await (const piece of text()) yield splitter.take(piece);
  splitter.finish();
}
