/** Parses the filter language, a subset of SQL expressions, into a tree that knows no columns or types yet. */
import { type MetaxyError, present } from "../model/errors.js";
import { show } from "../model/text.js";
import { dateFromMicros, parseTimestamp } from "../model/timestamp.js";
import type { Arithmetic, Comparison } from "./expr.js";
import { filterError, type Token, tokenize } from "./filter-lexer.js";

type Operation = Comparison | Arithmetic | "and" | "or" | "not" | "in" | "like" | "ilike" | "is_null" | "is_true";

export type Syntax = { readonly position: number; readonly depth: number } & (
  | { readonly kind: "column"; readonly name: string }
  | { readonly kind: "value"; readonly value: unknown }
  | { readonly kind: Operation; readonly args: readonly Syntax[] }
  | { readonly kind: "function"; readonly name: string; readonly distinct: boolean; readonly args: readonly Syntax[] }
);

const MAX_FILTER_DEPTH = 200;
/** Names, values and operators, but for the values of IN lists. */
const MAX_FILTER_NODES = 100_000;
/** How many nodes BETWEEN and IN may add, beyond two for each token, by spelling their left side twice. */
const MAX_REPEATED_NODES = 2000;

const COMPARISONS = new Map<string, Comparison>([
  ...(["=", "<>", "<", "<=", ">", ">="] as const).map((it) => [it, it] as const),
  ["==", "="],
  ["!=", "<>"],
]);
const CONSTANTS = new Map([
  ["TRUE", true],
  ["FALSE", false],
  ["NULL", null],
]);
const RESERVED = new Set(["AND", "OR", "NOT", "IS", "IN", "LIKE", "ILIKE", "BETWEEN"]);

export const valueNode = (value: unknown, position = 0): Syntax => ({ kind: "value", value, position, depth: 0 });

function numberOf(text: string): number | bigint {
  return /^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);
}

class Parser {
  readonly #source: string;
  readonly #tokens: readonly Token[];
  /** Of each operation, with all its repetitions. */
  readonly #sizes = new Map<Syntax, number>();
  #index = 0;
  #nesting = 0;

  constructor(pieces: readonly string[], values: readonly unknown[]) {
    this.#source = pieces.join("?");
    this.#tokens = tokenize(pieces, values);
  }

  parse(): Syntax {
    const tree = this.#or();
    if (this.#token.kind !== "end") throw this.#expected("AND, OR or the end");
    return tree;
  }

  get #token(): Token {
    return present(this.#tokens[this.#index]);
  }

  #accept<Word extends string>(...words: readonly Word[]): Word | undefined {
    const { kind, text } = this.#token;
    const found = kind === "word" || kind === "symbol" ? words.find((word) => word === text.toUpperCase()) : undefined;
    if (found) this.#index++;
    return found;
  }

  #require(word: string): void {
    if (!this.#accept(word)) throw this.#expected(show(word));
  }

  #expected(what: string): MetaxyError {
    const { kind, text, position } = this.#token;
    return filterError(this.#source, position, `expected ${what}, found ${kind === "end" ? "the end" : show(text)}.`);
  }

  #limitDepth(depth: number): number {
    if (depth <= MAX_FILTER_DEPTH) return depth;
    const problem = `it is nested more than ${MAX_FILTER_DEPTH} levels deep. Flatten it, or use IN.`;
    throw filterError(this.#source, this.#token.position, problem);
  }

  #depthAbove(args: readonly Syntax[]): number {
    return this.#limitDepth(args.reduce((deepest, arg) => Math.max(deepest, arg.depth), 0) + 1);
  }

  #node(kind: Operation, args: readonly Syntax[]): Syntax {
    const first = present(args[0]);
    const node = { kind, args, position: first.position, depth: this.#depthAbove(args) };
    return this.#limitSize(node, kind === "in" ? [first, first] : args);
  }

  #limitSize(node: Syntax, spelt: readonly Syntax[]): Syntax {
    const size = spelt.reduce((sum, arg) => sum + (this.#sizes.get(arg) ?? 1), 1);
    this.#sizes.set(node, size);
    if (size <= Math.min(MAX_FILTER_NODES, MAX_REPEATED_NODES + 2 * this.#index)) return node;
    const problem =
      size > MAX_FILTER_NODES
        ? `it has more than ${MAX_FILTER_NODES} names, values and operators. Use IN.`
        : "it nests BETWEEN or IN so deeply that their left sides are repeated too often. Use AND and OR.";
    throw filterError(this.#source, this.#token.position, problem);
  }

  #nested<T>(parse: () => T): T {
    this.#limitDepth(++this.#nesting);
    const result = parse();
    this.#nesting--;
    return result;
  }

  #list(separator: string, item: () => Syntax): Syntax[] {
    const items = [item()];
    while (this.#accept(separator)) items.push(item());
    return items;
  }

  #chain(kind: "and" | "or", operand: () => Syntax): Syntax {
    const args = this.#list(kind.toUpperCase(), operand);
    return args.length === 1 ? present(args[0]) : this.#node(kind, args);
  }

  #or(): Syntax {
    return this.#chain("or", () => this.#chain("and", () => this.#not()));
  }

  #not(): Syntax {
    return this.#accept("NOT") ? this.#node("not", [this.#nested(() => this.#not())]) : this.#is();
  }

  #is(): Syntax {
    const operand = this.#predicate();
    if (!this.#accept("IS")) return operand;
    const negated = this.#accept("NOT");
    const what = this.#accept("NULL", "TRUE", "FALSE");
    if (!what) throw this.#expected("NULL, TRUE or FALSE");
    const subject = what === "FALSE" ? this.#node("not", [operand]) : operand;
    const test = this.#node(what === "NULL" ? "is_null" : "is_true", [subject]);
    return negated ? this.#node("not", [test]) : test;
  }

  #predicate(): Syntax {
    const left = this.#sum();
    const comparison = COMPARISONS.get(this.#accept(...COMPARISONS.keys()) ?? "");
    if (comparison) return this.#node(comparison, [left, this.#sum()]);
    const negated = this.#accept("NOT");
    const keyword = this.#accept("IN", "LIKE", "ILIKE", "BETWEEN");
    if (!keyword && negated) throw this.#expected("IN, LIKE, ILIKE or BETWEEN");
    if (!keyword) return left;
    const test = this.#keywordTest(keyword, left);
    return negated ? this.#node("not", [test]) : test;
  }

  #keywordTest(keyword: "IN" | "LIKE" | "ILIKE" | "BETWEEN", left: Syntax): Syntax {
    if (keyword === "IN") return this.#node("in", [left, ...this.#members()]);
    const right = this.#sum();
    if (keyword !== "BETWEEN") return this.#node(keyword === "LIKE" ? "like" : "ilike", [left, right]);
    this.#require("AND");
    return this.#node("and", [this.#node(">=", [left, right]), this.#node("<=", [left, this.#sum()])]);
  }

  #members(): Syntax[] {
    if (this.#token.kind === "value") return [this.#operand()];
    this.#require("(");
    const members = this.#list(",", () => this.#signed());
    this.#require(")");
    return members;
  }

  #leftToRight(operators: readonly Arithmetic[], operand: () => Syntax): Syntax {
    let left = operand();
    for (let operator = this.#accept(...operators); operator; operator = this.#accept(...operators)) {
      left = this.#node(operator, [left, operand()]);
    }
    return left;
  }

  #sum(): Syntax {
    return this.#leftToRight(["+", "-"], () => this.#leftToRight(["*", "/", "%"], () => this.#signed()));
  }

  #signed(): Syntax {
    const { position } = this.#token;
    if (!this.#accept("-")) return this.#operand();
    const { kind, text } = this.#token;
    if (kind !== "number") return this.#node("-", [valueNode(0, position), this.#nested(() => this.#signed())]);
    this.#index++;
    return valueNode(numberOf(`-${text}`), position);
  }

  #operand(): Syntax {
    if (this.#accept("(")) {
      const inner = this.#nested(() => this.#or());
      this.#require(")");
      return inner;
    }
    const { kind, text, position, value } = this.#token;
    if (kind === "end" || kind === "symbol" || (kind === "word" && RESERVED.has(text.toUpperCase()))) {
      throw this.#expected("a column or a value");
    }
    this.#index++;
    if (kind === "word") return this.#word(text, position);
    if (kind === "name") return { kind: "column", name: text, position, depth: 0 };
    return valueNode(kind === "value" ? value : kind === "number" ? numberOf(text) : text, position);
  }

  #word(word: string, position: number): Syntax {
    const upperCase = word.toUpperCase();
    if (CONSTANTS.has(upperCase)) return valueNode(CONSTANTS.get(upperCase), position);
    if (this.#accept("(")) return this.#nested(() => this.#call(word.toLowerCase(), position));
    if (this.#token.kind !== "text" || !["DATE", "TIMESTAMP", "TIMESTAMPTZ"].includes(upperCase)) {
      return { kind: "column", name: word, position, depth: 0 };
    }
    const micros = parseTimestamp(this.#token.text);
    if (micros === undefined) throw this.#expected("a time such as '2025-01-31' or '2025-01-31 12:00:00'");
    this.#index++;
    return valueNode(dateFromMicros(micros), position);
  }

  #call(name: string, position: number): Syntax {
    const distinct = this.#accept("DISTINCT") !== undefined;
    const args = this.#accept("*") || this.#token.text === ")" ? [] : this.#list(",", () => this.#or());
    this.#require(")");
    return this.#limitSize({ kind: "function", name, distinct, args, position, depth: this.#depthAbove(args) }, args);
  }
}

export function parseExpression(pieces: readonly string[], values: readonly unknown[] = []): Syntax {
  return new Parser(pieces, values).parse();
}
