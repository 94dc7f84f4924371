/**
 * Bounds the tree that DuckDB's parser would make of a text, without parsing it.
 *
 * The parser itself copies: the operand of `CASE x` for each WHEN, a named window for each OVER, the ORDER BY within
 * `ARRAY(…)`, and a PIVOT statement's source for each column. It also lists every grouping set. These multiply before
 * there is a tree to measure.
 */
import { chainSurcharge, nodesOfText, SELECT_NODES, type SizeLimit } from "./limits.js";

const NAME_START = "A-Za-z_\\u0080-\\uffff";
const TOKEN = new RegExp(
  [
    "--[^\\n\\r]*",
    "/\\*",
    "[eE]?'",
    '"[^"]*"',
    `\\$(?:[${NAME_START}][\\d${NAME_START}]*)?\\$`,
    "\\d[\\d_]*\\.?[\\d_]*(?:[eE][+-]?\\d+)?",
    `\\$?[${NAME_START}][\\d$${NAME_START}]*`,
    "\\S",
  ].join("|"),
  "g",
);
/** The parser reads these as spaces, though they could be part of a name. */
const WIDE_SPACES = /[\u00a0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]/g;
/** Two quoted texts with a line break between them are one, so the second has escapes if the first has. */
const CONTINUATION = /[ \t\f]*(?:--[^\n\r]*)?[\n\r]\s*(?:--[^\n\r]*[\n\r]\s*)*'/y;

function endOfComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(text);
    if (!mark) return text.length;
    depth += mark[0] === "/*" ? 1 : -1;
  }
  return marks.lastIndex;
}

function endOfEscapedText(text: string, from: number): number {
  for (let at = from; at < text.length; at++) {
    if (text[at] === "\\" || text.startsWith("''", at)) at++;
    else if (text[at] === "'") {
      CONTINUATION.lastIndex = at + 1;
      if (!CONTINUATION.test(text)) return at + 1;
      at = CONTINUATION.lastIndex - 1;
    }
  }
  return text.length;
}

function endOfToken(text: string, opening: string, from: number): number {
  if (opening === "/*") return endOfComment(text, from);
  if (opening === "E'") return endOfEscapedText(text, from);
  if (opening !== "'" && !/^\$.*\$$/.test(opening)) return from;
  const closing = text.indexOf(opening, from);
  return closing < 0 ? text.length : closing + opening.length;
}

/** Words come in upper case, and quoted texts as their opening quote. */
function* tokensOf(given: string): Generator<{ readonly word: string; readonly length: number }> {
  const text = given.replace(WIDE_SPACES, " ");
  const tokens = new RegExp(TOKEN);
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const word = match[0].startsWith("$") ? match[0] : match[0].toUpperCase();
    tokens.lastIndex = endOfToken(text, word, tokens.lastIndex);
    if (word !== "/*" && !word.startsWith("--")) yield { word, length: tokens.lastIndex - match.index };
  }
}

/** What stands between a pair of brackets, or between CASE and END. */
class Group {
  nodes = 0;
  commas = 0;
  connectives = 0;
  overs = 0;
  hasOrder = false;
  hasFrom = false;
  hasWindow = false;
  /** In FROM, a PIVOT copies nothing. */
  isPivotStatement = false;
  /** Of a CASE, once the first WHEN has been seen. */
  operand: number | undefined;
  /** Of the present SELECT. */
  groupingSets = 1;

  constructor(
    readonly isCase: boolean,
    /** The word before its opening. */
    readonly after: string,
  ) {}

  endSelect(): void {
    this.nodes += this.groupingSets - 1;
    this.groupingSets = 1;
  }

  note(word: string): void {
    if (word === ",") this.commas++;
    else if (word === "AND" || word === "OR") this.connectives++;
    else if (word === "OVER") this.overs++;
    else if (word === "ORDER") this.hasOrder = true;
    else if (word === "FROM") this.hasFrom = true;
    else if (word === "WINDOW") this.hasWindow = true;
    else if (word === "PIVOT" || word === "PIVOT_WIDER") this.isPivotStatement ||= !this.hasFrom;
    else if (word === "UNION" || word === "EXCEPT" || word === "INTERSECT") this.endSelect();
    else if (word === "WHEN" && this.isCase) {
      this.operand ??= this.nodes;
      this.nodes += this.operand;
    }
  }

  add(inner: Group): void {
    const { after, commas } = inner;
    if (after === "CUBE") this.groupingSets *= 2 ** (commas + 1);
    if (after === "ROLLUP") this.groupingSets *= commas + 2;
    if (after === "SETS") this.groupingSets *= commas + inner.groupingSets;
    inner.endSelect();
    this.nodes += after === "ARRAY" && inner.hasOrder ? 2 * inner.nodes : inner.nodes;
    this.overs += inner.overs;
    this.hasOrder ||= inner.hasOrder;
  }
}

const OPENING = new Set(["(", "[", "{"]);
const CLOSING = new Set([")", "]", "}"]);
const WEIGHTLESS = new Set([...OPENING, ...CLOSING, ",", ".", "AS", "CASE"]);

class TextSize {
  written = 0;
  readonly #outer: Group[] = [];
  #group = new Group(false, "");
  #previous = "";
  #pivotColumns = 0;
  #largestWindow = 0;

  #open(isCase: boolean): void {
    this.#outer.push(this.#group);
    this.#group = new Group(isCase, this.#previous);
  }

  #close(): void {
    const [inner, outer] = [this.#group, this.#outer.pop()];
    if (!outer) return;
    outer.add(inner);
    this.#group = outer;
    if (inner.after === "AS" && outer.hasWindow) this.#largestWindow = Math.max(this.#largestWindow, inner.nodes);
  }

  take(word: string, length: number): void {
    // Here even a reserved word is a name.
    const isKeyword = this.#previous !== "." && this.#previous !== "AS";
    if (OPENING.has(word)) this.#open(false);
    else if (CLOSING.has(word)) {
      while (this.#group.isCase) this.#close();
      this.#close();
    } else if (isKeyword && word === "CASE") this.#open(true);
    else if (isKeyword && word === "END" && this.#group.isCase) this.#close();
    else if (isKeyword) this.#group.note(word);
    if (this.#group.isPivotStatement && (word === "ON" || word === ",")) this.#pivotColumns++;
    const nodes = WEIGHTLESS.has(word) ? 0 : word === "SELECT" ? SELECT_NODES : 1 + nodesOfText(length);
    this.#group.nodes += nodes;
    this.written += nodes;
    this.#previous = word;
  }

  /** Open brackets make no nodes, but they take memory here. */
  get surcharge(): number {
    return chainSurcharge(this.#group.connectives) + this.#outer.length;
  }

  /** For after the last token. */
  expanded(): number {
    while (this.#outer.length > 0) this.#close();
    this.#group.endSelect();
    const windows = this.#largestWindow * this.#group.overs;
    return this.#group.nodes + windows + this.#pivotColumns * this.written;
  }
}

/** Refuses texts that are too large together. Whether they are valid is left to the parser. */
export function requireParsable(texts: readonly string[], limit: SizeLimit): void {
  limit.requireWritten(nodesOfText(texts.reduce((sum, { length }) => sum + length, 0)));
  let [written, expanded] = [0, 0];
  for (const text of texts) {
    const size = new TextSize();
    for (const { word, length } of tokensOf(text)) {
      size.take(word, length);
      limit.requireWritten(written + size.written, size.surcharge);
    }
    written += size.written;
    expanded += size.expanded();
  }
  limit.requireExpanded(expanded, written);
}
