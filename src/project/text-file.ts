/** Reads the small text files of a project, however an editor or a shell saved them. */
import { isUtf8 } from "node:buffer";
import { readFileSync, type Stats, statSync } from "node:fs";
import { type ErrorCode, MetaxyError, messageOf } from "../model/errors.js";

export type Warn = (message: string) => void;

const MAX_BYTES = 2 ** 26;
// What Windows-1252 has at 0x80 to 0x9F. Node's own decoder gives Latin-1 there.
const WINDOWS_EXTRAS = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/** Undefined if nothing is there, or if it cannot be reached. @internal */
export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export function isFile(path: string): boolean {
  return statOf(path)?.isFile() ?? false;
}

/** These files start with ASCII, so UTF-16 shows even without its byte-order mark. */
function utf16Order(bytes: Buffer): "le" | "be" | undefined {
  const [first, second] = bytes;
  if (bytes.length < 2 || bytes.length % 2 === 1) return undefined;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? "be" : undefined;
}

function decodeCodePage(bytes: Buffer, path: string, warn: Warn): string {
  const text = bytes.toString("latin1").replace(/[\x80-\x9f]/g, (it) => WINDOWS_EXTRAS.charAt(it.charCodeAt(0) - 0x80));
  const line = text.split(/\r\n?|\n/).findIndex((it) => /^(?!\s*#).*[^\0-\x7f]/.test(it));
  if (line >= 0) warn(`${path} is not UTF-8, so line ${line + 1} was read as Windows-1252. Save the file as UTF-8.`);
  return text;
}

function decode(bytes: Buffer, path: string, warn: Warn): string {
  const order = utf16Order(bytes);
  if (order) return (order === "be" ? bytes.swap16() : bytes).toString("utf16le");
  return isUtf8(bytes) ? bytes.toString() : decodeCodePage(bytes, path, warn);
}

/** The file's text with `\n` line ends, or undefined if there is no such file. */
export function readTextFile(path: string, code: ErrorCode, warn: Warn): string | undefined {
  const stats = statOf(path);
  // Python's virtual environments are often folders named `.env`.
  if (!stats || stats.isDirectory()) return undefined;
  if (stats.size > MAX_BYTES)
    throw new MetaxyError(code, `${path} is larger than 64 MiB. Check that it is the right file.`);
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (cause) {
    throw new MetaxyError(code, `Cannot read ${path}: ${messageOf(cause)}. Check its permissions.`, { cause });
  }
  const text = decode(bytes, path, warn);
  if (text.includes("\0")) {
    throw new MetaxyError(
      code,
      `${path} is not text, or mixes encodings, as after PowerShell's ">>". Save it as UTF-8.`,
    );
  }
  const lines = text.replace(/\r+\n?/g, (ends) => (ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length)));
  // Files that were joined have a mark at each seam, and `copy` ends them with Ctrl-Z.
  const unmarked = lines.replace(/^\uFEFF+/gm, "");
  return unmarked.endsWith("\x1a") ? unmarked.slice(0, -1) : unmarked;
}
