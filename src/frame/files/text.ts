/** Finds a file's encoding, and gives its text. No byte is ever replaced silently. */
import type { MetaxyError } from "../../model/errors.js";
import { show } from "../../model/text.js";
import type { InputFile } from "./input-file.js";
import { setting } from "./options.js";

/** A file's text in pieces, from the start each time. A CRLF is never split between two. */
export type TextSource = () => AsyncGenerator<string>;

export const LINE_BREAK = /\r\n?|\n/g;
export const countLineBreaks = (text: string): number => text.match(LINE_BREAK)?.length ?? 0;

const WESTERN = "windows-1252";
const SHOWN_AROUND = 20;
const LETTER = "[a-zA-ZÀ-ÖØ-öø-ÿŒœŠšŽžŸ]";
const ACCENTED = "[À-ÖØ-öø-ÿŒœŠšŽžŸ]";
const SIGN = "[€£¥¢©®°±§÷«»“”„•™²³¹¼½¾¡¿ºª¨¯¬¸¦¤¶]";

/** What other encodings look like when they are read as Windows-1252, and Western text does not. */
const NOT_WESTERN = new RegExp(
  [
    "[\\u0081\\u008d\\u008f\\u0090\\u009dƒˆ˜‚†‡‹›¨¯¬¸¦¤]",
    "[ÂÃ][^\\u0000-\\u007f]|â€",
    `${ACCENTED}{4}`,
    `(?<!${LETTER})${ACCENTED}{2,3}(?!${LETTER})`,
    `${LETTER}${SIGN}+${LETTER}`,
    `[£¥¹³¼¾]${LETTER}{2}|${LETTER}{3}[¹³¿]`,
    `${SIGN}${ACCENTED}(?!${LETTER})|(?<!${LETTER})${ACCENTED}${SIGN}`,
  ].join("|"),
);

async function* decoded(file: InputFile, encoding: string, fatal: boolean): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding, { fatal });
  let held = "";
  for await (const bytes of file.bytes()) {
    const text = held + decoder.decode(bytes, { stream: true });
    held = text.endsWith("\r") ? "\r" : "";
    yield held ? text.slice(0, -1) : text;
  }
  yield held + decoder.decode();
}

async function isValid(file: InputFile, encoding: string): Promise<boolean> {
  try {
    for await (const _ of decoded(file, encoding, true));
    return true;
  } catch (error) {
    if (error instanceof TypeError) return false;
    throw error;
  }
}

async function readsAsWestern(file: InputFile): Promise<boolean> {
  let unfinished = "";
  for await (const piece of decoded(file, WESTERN, false)) {
    const text = unfinished + piece;
    // A word that is cut in two would be judged by its halves.
    const end = Math.max(text.lastIndexOf("\n"), text.lastIndexOf(" "), text.length - 1000, 0);
    if (NOT_WESTERN.test(text.slice(0, end))) return false;
    unfinished = text.slice(end);
  }
  return !NOT_WESTERN.test(unfinished);
}

async function undecodable(file: InputFile, encoding: string): Promise<MetaxyError> {
  let line = 1;
  let excerpt = "";
  for await (const text of decoded(file, encoding, false)) {
    const at = text.indexOf("\uFFFD");
    line += countLineBreaks(at < 0 ? text : text.slice(0, at));
    if (at < 0) continue;
    const lines = text.slice(Math.max(0, at - SHOWN_AROUND), at + SHOWN_AROUND).split(LINE_BREAK);
    excerpt = lines.find((it) => it.includes("\uFFFD")) ?? "";
    break;
  }
  return file.refuse(
    `line ${line}: ${show(excerpt)} is not ${encoding.toUpperCase()} text. Save the file as UTF-8, or name its ` +
      `encoding with ${setting("encoding")}, such as windows-1250, windows-1251, windows-1252, gbk or shift_jis.`,
    "AMBIGUOUS_FILE",
  );
}

function markedEncoding({ head }: InputFile): string | undefined {
  const start = head.toString("hex", 0, 4);
  if (start.startsWith("efbbbf")) return "utf-8";
  if (start.startsWith("fffe") || /^(?:(?!00)..00){2}$/.test(start)) return "utf-16le";
  return start.startsWith("feff") || /^(?:00(?!00)..){2}$/.test(start) ? "utf-16be" : undefined;
}

async function encodingOf(file: InputFile): Promise<string> {
  const stated = markedEncoding(file) ?? file.options.encoding;
  if (new TextDecoder(stated).decode(file.head.subarray(0, 8)).includes("\0"))
    throw file.refuse("it is not text in UTF-8, UTF-16 or a code page, nor Parquet. Save it as UTF-8.");
  if (await isValid(file, stated ?? "utf-8")) return stated ?? "utf-8";
  if (stated || !(await readsAsWestern(file))) throw await undecodable(file, stated ?? "utf-8");
  file.notice(`the text is not UTF-8 and was read as Windows-1252. Name any other with ${setting("encoding")}.`);
  return WESTERN;
}

export async function textOf(file: InputFile): Promise<TextSource> {
  const encoding = await encodingOf(file);
  return () => decoded(file, encoding, false);
}

/** The start of the text: at least `length` characters, if it has them. */
export async function startOf(text: TextSource, length: number): Promise<string> {
  let start = "";
  for await (const piece of text()) {
    start += piece;
    if (start.length > length) break;
  }
  return start;
}
