/** Cuts the text of a filter into tokens. */
import { MetaxyError } from "../model/errors.js";
import { show } from "../model/text.js";

export interface Token {
  readonly kind: "word" | "name" | "text" | "number" | "symbol" | "value" | "end";
  /** Without its quotes. */
  readonly text: string;
  readonly position: number;
  /** What a `sql` template carries here. */
  readonly value?: unknown;
}

const EXCERPT_RADIUS = 50;

export function filterError(
  source: string,
  position: number,
  problem: string,
  code: "INVALID_FILTER" | "UNKNOWN_COLUMN" = "INVALID_FILTER",
): MetaxyError {
  const start = Math.max(0, position - EXCERPT_RADIUS);
  const excerpt = `${start > 0 ? "…" : ""}${source.slice(start, position + EXCERPT_RADIUS)}`;
  return new MetaxyError(code, `In ${show(excerpt)}, at character ${position + 1}: ${problem}`);
}

const PATTERNS = [
  ["number", /(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\p{L}_])/uy],
  ["word", /[\p{L}_][\p{L}\p{M}\p{N}_]*(?:\.[\p{L}\p{M}\p{N}_]+)*/uy],
  ["symbol", /==|!=|<>|<=|>=|-(?!-)|[=<>+*/%(),]/y],
] as const;
const SPACE = /\s*/y;

function matchAt(pattern: RegExp, text: string, index: number): string | undefined {
  pattern.lastIndex = index;
  return pattern.exec(text)?.[0];
}

function closingQuote(text: string, opening: number): number {
  const quote = text.charAt(opening);
  let index = text.indexOf(quote, opening + 1);
  while (index >= 0 && text[index + 1] === quote) index = text.indexOf(quote, index + 2);
  return index;
}

/** `pieces` are the texts around the `values` of a template. Positions count each value as one character. */
export function tokenize(pieces: readonly string[], values: readonly unknown[]): Token[] {
  const source = pieces.join("?");
  const tokens: Token[] = [];
  let offset = 0;
  for (const [pieceIndex, piece] of pieces.entries()) {
    const isLast = pieceIndex === pieces.length - 1;
    const next = (index: number): [Token["kind"], string, number] => {
      const first = piece.charAt(index);
      if (first === "'" || first === '"') {
        const end = closingQuote(piece, index);
        const remedy = isLast ? "Close it." : "Put no quotes around a template's values.";
        if (end < 0) throw filterError(source, offset + index, `this quote is never closed. ${remedy}`);
        const content = piece.slice(index + 1, end).replaceAll(first + first, first);
        return [first === "'" ? "text" : "name", content, end + 1];
      }
      for (const [kind, pattern] of PATTERNS) {
        const found = matchAt(pattern, piece, index);
        if (found) return [kind, found, index + found.length];
      }
      const remedy = "Put text in 'single' quotes and unusual column names in \"double\" quotes.";
      throw filterError(source, offset + index, `${show(first)} is not expected here. ${remedy}`);
    };
    const skipSpace = (index: number): number => index + (matchAt(SPACE, piece, index)?.length ?? 0);
    for (let index = skipSpace(0); index < piece.length; ) {
      const [kind, text, end] = next(index);
      tokens.push({ kind, text, position: offset + index });
      index = skipSpace(end);
    }
    offset += piece.length;
    tokens.push({ kind: isLast ? "end" : "value", text: "?", position: offset++, value: values[pieceIndex] });
  }
  return tokens;
}
