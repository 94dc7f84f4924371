/** Turns a result into JSON text that holds no secret of the config, and that fits a model's context. */
import { base64, toJson } from "../../src/json/values.js";
import { isPlainObject } from "../../src/model/arguments.js";

export const MOST_CHARACTERS = 50_000;
/** Leaves room for what stands around a page's items. */
const PAGE_CHARACTERS = 40_000;

interface Limits {
  readonly characters: number;
  readonly items: number;
  readonly depth: number;
}

const WHOLE: Limits = { characters: Infinity, items: Infinity, depth: Infinity };
/** So that a few documents or embeddings do not crowd out the other rows. */
const CELL: Limits = { characters: 2000, items: 100, depth: 20 };
/** Tried in turn on what is too large. With the last, anything fits. */
const TIGHTER: readonly Limits[] = [
  CELL,
  { characters: 500, items: 20, depth: 20 },
  { characters: 200, items: 12, depth: 6 },
  { characters: 100, items: 5, depth: 2 },
];

/** The items that fit in one answer. */
export interface Page {
  readonly items: readonly unknown[];
  /** Undefined after the last item. */
  readonly nextOffset: number | undefined;
}

const more = (count: number, what: string): string => `…[${count} more ${what}]`;

export class Answers {
  constructor(private readonly mask: (text: string) => string) {}

  /** Masks first, since half a secret would not be recognised. */
  #text(given: string, { characters }: Limits): string {
    const text = this.mask(given);
    if (text.length <= characters) return text;
    return text.slice(0, characters).toWellFormed() + more(text.length - characters, "characters");
  }

  #within(value: unknown, limits: Limits): unknown {
    if (typeof value === "string") return this.#text(value, limits);
    if (value instanceof Uint8Array) return this.#text(base64(value), limits);
    const { items, depth } = limits;
    const inner = (item: unknown): unknown => this.#within(item, { ...limits, depth: depth - 1 });
    const most = depth > 0 ? items : 0;
    if (Array.isArray(value) || value instanceof Float32Array) {
      const kept = Array.isArray(value) ? value.slice(0, most).map(inner) : JSON.parse(toJson(value.slice(0, most)));
      return value.length > most ? [...kept, more(value.length - most, "items")] : kept;
    }
    if (!isPlainObject(value)) return value;
    const entries = Object.entries(value).filter(([, item]) => item !== undefined);
    const name = (key: string): string => (key.length > limits.characters ? this.#text(key, limits) : key);
    const kept = entries.slice(0, most).map(([key, item]) => [name(key), inner(item)]);
    return Object.fromEntries(entries.length > most ? [...kept, ["…", more(entries.length - most, "keys")]] : kept);
  }

  /** The value, cut no more than is needed for its JSON to have at most that many characters. */
  #fitted(value: unknown, most: number): unknown {
    let fitted = this.#within(value, WHOLE);
    for (const limits of TIGHTER) {
      if (toJson(fitted).length <= most) break;
      fitted = this.#within(value, limits);
    }
    return fitted;
  }

  /** As many as fit, from `offset` on, and at least one. */
  page(all: readonly unknown[], offset = 0): Page {
    const items: unknown[] = [];
    let room = PAGE_CHARACTERS;
    for (const given of all.slice(offset)) {
      const item = this.#fitted(given, PAGE_CHARACTERS);
      room -= toJson(item).length + 1;
      if (room < 0 && items.length > 0) return { items, nextOffset: offset + items.length };
      items.push(item);
    }
    return { items, nextOffset: undefined };
  }

  /** A row with its long values cut. */
  row(row: object): object {
    return Object.fromEntries(Object.entries(row).map(([name, value]) => [name, this.#within(value, CELL)]));
  }

  /** Text stays text, and anything else becomes JSON. */
  render(result: unknown): string {
    const fitted = this.#fitted(result, MOST_CHARACTERS);
    return typeof fitted === "string" ? fitted : toJson(fitted);
  }
}
