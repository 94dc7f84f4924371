/** CSV as RFC 4180 has it, but with plain line feeds. A null is nothing, and empty text is `""`. */
import { cellText } from "../../src/json/values.js";

/** What makes a spreadsheet read a cell as a formula. Some also trim spaces first, or take the full-width signs. */
const FORMULA_START = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
/** Where semicolons or tabs separate cells, the text after one starts a cell of its own, whatever our quotes say. */
const FORMULA_AFTER_SEPARATOR = /(?<=[;\t\r\n])(?=[ "]{0,64}[=+\-@＝＋－＠])/g;

function defused(text: string): string {
  return (FORMULA_START.test(text) ? "'" : "") + text.replace(FORMULA_AFTER_SEPARATOR, "'");
}

function field(value: unknown, raw: boolean): string {
  if (value === null || value === undefined) return "";
  if (typeof value === "bigint" || Number.isFinite(value)) return String(value);
  const text = raw ? cellText(value) : defused(cellText(value));
  return /^$|^\s|\s$|[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Unless `raw`, text that could start a formula gets an apostrophe before it. */
export function csvLine(values: readonly unknown[], raw: boolean): string {
  return values.map((value) => field(value, raw)).join(",");
}
