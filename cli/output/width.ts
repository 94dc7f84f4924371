/** Text as a terminal lays it out, where a character takes no, one or two columns. */
import stringWidth from "string-width";
import { type Span, spansOf, type Text } from "./text.js";

const ASCII = /^[ -~]*$/;
let graphemes: Intl.Segmenter | undefined;

const widthOfString = (text: string): number => (ASCII.test(text) ? text.length : stringWidth(text));

export function widthOf(text: Text): number {
  return spansOf(text).reduce((width, span) => width + widthOfString(span.text), 0);
}

function startOf(text: string, width: number): string {
  if (ASCII.test(text)) return text.slice(0, width);
  graphemes ??= new Intl.Segmenter();
  let room = width;
  for (const { segment, index } of graphemes.segment(text)) {
    room -= stringWidth(segment);
    if (room < 0) return text.slice(0, index);
  }
  return text;
}

/** The text, or as much as fits with "…" after it. */
export function truncate(text: Text, width: number): Text {
  if (width === Number.POSITIVE_INFINITY || widthOf(text) <= width) return text;
  const kept: Span[] = [];
  let room = width - 1;
  for (const span of spansOf(text)) {
    const start = startOf(span.text, Math.max(room, 0));
    kept.push({ ...span, text: start });
    if (start !== span.text) break;
    room -= widthOfString(start);
  }
  return [kept, "…"];
}

export function pad(text: Text, width: number, side: "left" | "right" = "right"): Text {
  const spaces = " ".repeat(Math.max(0, width - widthOf(text)));
  return side === "left" ? [spaces, text] : [text, spaces];
}
