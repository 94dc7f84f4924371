/** Text for people. Only a style can put an escape sequence on the terminal: whatever a string holds is shown, not obeyed. */
import { UNPRINTABLE, unicodeEscape } from "../../src/json/escapes.js";

const STYLES = {
  bold: [1, 22],
  dim: [2, 22],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  cyan: [36, 39],
} as const;

export type Style = keyof typeof STYLES;

export interface Span {
  readonly text: string;
  readonly style?: Style | undefined;
}

/** One line, or part of one. */
export type Text = string | Span | readonly Text[];

const styled =
  (style: Style) =>
  (text: string): Span => ({ text, style });

export const bold = styled("bold");
export const dim = styled("dim");
export const red = styled("red");
export const green = styled("green");
export const yellow = styled("yellow");
export const cyan = styled("cyan");

const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

export function escapeControls(text: string): string {
  return text.replace(UNPRINTABLE, (character) => SHORT_ESCAPES[character] ?? unicodeEscape(character));
}

/** The pieces of a text, escaped. */
export function spansOf(text: Text): Span[] {
  if (typeof text === "string") return [{ text: escapeControls(text) }];
  return "text" in text ? [{ text: escapeControls(text.text), style: text.style }] : text.flatMap(spansOf);
}

export function render(text: Text, colour: boolean): string {
  const paint = ({ text: content, style }: Span): string =>
    colour && style && content ? `\x1b[${STYLES[style][0]}m${content}\x1b[${STYLES[style][1]}m` : content;
  return spansOf(text).map(paint).join("");
}

export const formatNumber = (value: number): string => value.toLocaleString("en-US");

/** "1 row", "1,200 rows". */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${count === 1 ? noun : plural}`;
}

export function formatBytes(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const rounded = Number(bytes.toPrecision(3));
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(rounded, 1)) / 3));
  return `${rounded / 1000 ** power} ${units[power]}`;
}

/** To the second, in UTC. */
export const formatTime = (time: Date): string => time.toISOString().replace(/T(.{8}).*/, " $1 UTC");
