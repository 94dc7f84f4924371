/**
 * Bounds the work that one value can cause. Parsing, inference and encoding all walk a value as a tree, so a cycle would
 * never end, and an object that is reached by many paths costs as much as that many copies.
 *
 * A value that is merely large is never refused.
 */
import type { z } from "zod";
import { definitionOf, memoized, type Schema } from "./schema-tree.js";

export const MAX_VALUE_DEPTH = 1500;
/** What writing out each shared object once per reference may add to a value. */
const MAX_REPEATED_BYTES = 2 ** 27;

/** Below these, a value is measured without remembering the objects that were seen. */
const MAX_SMALL_BYTES = 2 ** 18;
const MAX_SMALL_DEPTH = 32;
const OBJECT_BYTES = 32;
const SLOT_BYTES = 8;
const CONTAINERS = ["object", "array", "tuple", "record", "map", "set"];

type Member = readonly [value: unknown, schema: Schema | undefined];

class Unbounded extends Error {}

function leafBytes(value: unknown): number {
  return SLOT_BYTES + (typeof value === "string" ? value.length : 0);
}

function membersOf(value: object): readonly unknown[] {
  if (Array.isArray(value)) return value;
  if (value instanceof Map) return [...value.keys(), ...value.values()];
  return value instanceof Set ? [...value] : Object.values(value);
}

/** What is left of the budget after the value, or a negative number if it does not suffice. */
function spend(value: unknown, budget: number, depth: number): number {
  if (typeof value !== "object" || value === null) return budget - leafBytes(value);
  if (depth > MAX_SMALL_DEPTH || budget < 0) return -1;
  let left = budget - SLOT_BYTES - OBJECT_BYTES;
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length && left >= 0; at++) left = spend(value[at], left, depth + 1);
    return left;
  }
  if (ArrayBuffer.isView(value)) return left - value.byteLength;
  if (value instanceof Map || value instanceof Set) return spend(membersOf(value), left, depth);
  for (const key in value) left = spend((value as Record<string, unknown>)[key], left, depth + 1);
  return left;
}

/** The schemas that may look inside a value that is handed to this one. */
const alternativesOf = memoized((schema): Schema[] => {
  const found = new Set([schema]);
  for (const each of found) {
    const def = definitionOf(each);
    if ("innerType" in def) found.add(def.innerType);
    else if (def.type === "lazy") found.add((each as z.core.$ZodLazy)._zod.innerType);
    else if (def.type === "union") for (const option of def.options) found.add(option);
    else if (def.type === "intersection") found.add(def.left).add(def.right);
    else if (def.type === "pipe") found.add(def.in).add(def.out);
  }
  return [...found].filter((each) => CONTAINERS.includes(definitionOf(each).type));
});

/** The members that a schema looks at. An object schema never reaches a link to a parent that it does not declare. */
function membersSeenBy(schema: Schema | undefined, value: object): Member[] {
  const all = (each: Schema | undefined): Member[] => Array.from(membersOf(value), (member) => [member, each]);
  if (!schema) return all(undefined);
  const def = definitionOf(schema);
  if (Array.isArray(value)) {
    if (def.type !== "tuple") return def.type === "array" ? all(def.element) : [];
    return value.flatMap((item, at): Member[] => {
      const each = def.items[at] ?? def.rest;
      return each ? [[item, each]] : [];
    });
  }
  if (def.type !== "object") return "valueType" in def ? all(def.valueType) : [];
  const { shape, catchall } = def;
  const names = new Set([...Object.keys(shape), ...(catchall ? Object.keys(value) : [])]);
  return [...names].map((name) => [Reflect.get(value, name), Object.hasOwn(shape, name) ? shape[name] : catchall]);
}

interface Extent {
  readonly bytes: number;
  readonly depth: number;
}

/** Visits each object once for each schema that meets it. */
class Measurement {
  /** An extent is undefined while its object's members are being measured. */
  readonly #extents = new Map<Schema | undefined, Map<object, Extent | undefined>>();
  distinctBytes = 0;

  extentOf(value: object, schema: Schema | undefined, level: number): Extent {
    const extents = this.#extents.get(schema) ?? new Map<object, Extent | undefined>();
    this.#extents.set(schema, extents);
    const known = extents.get(value);
    if (!known && extents.has(value)) throw new Unbounded("it contains itself. Remove the circular reference.");
    if (level + (known?.depth ?? 1) > MAX_VALUE_DEPTH)
      throw new Unbounded(`it is nested over ${MAX_VALUE_DEPTH} levels deep. Flatten it.`);
    if (known) return known;
    extents.set(value, undefined);
    const extent = ArrayBuffer.isView(value) ? this.#extentOfView(value) : this.#measure(value, schema, level);
    extents.set(value, extent);
    return extent;
  }

  #extentOfView({ byteLength }: ArrayBufferView): Extent {
    this.distinctBytes += byteLength;
    return { bytes: byteLength, depth: 1 };
  }

  #measure(value: object, schema: Schema | undefined, level: number): Extent {
    let [maxBytes, maxDepth] = [0, 0];
    for (const alternative of schema ? alternativesOf(schema) : [undefined]) {
      let [own, nested] = [OBJECT_BYTES, 0];
      for (const [item, itemSchema] of membersSeenBy(alternative, value)) {
        own += leafBytes(item);
        if (typeof item !== "object" || item === null) continue;
        const { bytes, depth } = this.extentOf(item, itemSchema, level + 1);
        nested += bytes;
        maxDepth = Math.max(maxDepth, depth);
      }
      this.distinctBytes += own;
      maxBytes = Math.max(maxBytes, own + nested);
    }
    return { bytes: maxBytes, depth: maxDepth + 1 };
  }
}

/** Why the value cannot be walked as a tree, if it cannot. With a schema, only what parsing would reach counts. */
export function sizeProblem(value: unknown, schema?: Schema): string | undefined {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return undefined;
  if (spend(value, MAX_SMALL_BYTES, 1) >= 0) return undefined;
  try {
    const measurement = new Measurement();
    const { bytes } = measurement.extentOf(value, schema, 0);
    if (bytes - measurement.distinctBytes <= MAX_REPEATED_BYTES) return undefined;
    return (
      `it refers to the same objects so often that the repeats would take over ${MAX_REPEATED_BYTES / 2 ** 20} MiB. ` +
      "Store each object once, and refer to it by an ID."
    );
  } catch (error) {
    if (error instanceof Unbounded) return error.message;
    throw error;
  }
}
