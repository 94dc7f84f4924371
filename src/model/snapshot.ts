/** Copies values, so that their owner may change or reuse them while they wait to be written. */
import { isPlainObject } from "./arguments.js";
import type { UntypedRow } from "./feature-types.js";
import { dateFromMicros, microsOf } from "./timestamp.js";
import { MAX_VALUE_DEPTH } from "./value-size.js";

/** Remembering each copy is slow, so it starts only once a value has proved larger or deeper than this. */
const MAX_UNSHARED_SLOTS = 10_000;
const MAX_UNSHARED_DEPTH = 16;

/** Keeps cycles and shared references as they are, so a copy is never much larger than its original. */
class Copier {
  #slots = 0;
  #copies: Map<object, unknown> | undefined;

  #remember<Copy>(original: object, copy: Copy, slots: number, depth: number): Copy {
    this.#slots += slots;
    if (this.#slots > MAX_UNSHARED_SLOTS || depth > MAX_UNSHARED_DEPTH) this.#copies ??= new Map();
    this.#copies?.set(original, copy);
    return copy;
  }

  copy(value: unknown, depth: number): unknown {
    // What lies deeper is never stored.
    if (typeof value !== "object" || value === null || depth > MAX_VALUE_DEPTH) return value;
    const known = this.#copies?.get(value);
    if (known) return known;
    if (Array.isArray(value)) {
      const copy = this.#remember(value, value.slice(), value.length, depth);
      for (let at = 0; at < copy.length; at++)
        if (typeof copy[at] === "object") copy[at] = this.copy(copy[at], depth + 1);
      return copy;
    }
    if (isPlainObject(value)) return this.copyProperties(value, depth);
    if (value instanceof Date) return Number.isNaN(value.getTime()) ? value : dateFromMicros(microsOf(value));
    if (value instanceof Uint8Array) return this.#remember(value, new Uint8Array(value), value.length, depth);
    if (value instanceof Float32Array) return this.#remember(value, value.slice(), value.length, depth);
    if (value instanceof Map) {
      const copy = this.#remember(value, new Map(), value.size, depth);
      for (const [key, item] of value) copy.set(this.copy(key, depth + 1), this.copy(item, depth + 1));
      return copy;
    }
    if (!(value instanceof Set)) return value;
    const copy = this.#remember(value, new Set(), value.size, depth);
    for (const item of value) copy.add(this.copy(item, depth + 1));
    return copy;
  }

  copyProperties(value: object, depth: number): UntypedRow {
    const copy = this.#remember<UntypedRow>(value, { ...value }, 0, depth);
    for (const key in copy) {
      this.#slots++;
      if (typeof copy[key] === "object") copy[key] = this.copy(copy[key], depth + 1);
    }
    return copy;
  }
}

/** It keeps a timestamp's microseconds. An instance of a user's class is not copied. */
export function snapshotOf(value: unknown): unknown {
  return typeof value === "object" ? new Copier().copy(value, 1) : value;
}

/** A plain object with a snapshot of each of the object's own properties. */
export const snapshotOfProperties = (value: object): UntypedRow => new Copier().copyProperties(value, 0);
