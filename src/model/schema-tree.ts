/** A zod schema as a tree of definitions. */
import { z } from "zod";

export type Schema = z.core.$ZodType;
export type SchemaDefinition = z.core.$ZodTypes["_zod"]["def"];

export const definitionOf = (schema: Schema): SchemaDefinition => (schema as z.core.$ZodTypes)._zod.def;

export function memoized<T>(compute: (schema: Schema) => T): (schema: Schema) => T {
  const results = new WeakMap<Schema, T>();
  return (schema) => {
    const result = results.get(schema) ?? compute(schema);
    results.set(schema, result);
    return result;
  };
}

/** Undefined if the schema refuses the value. */
export function tryParse(schema: Schema, value: unknown): { readonly data: unknown } | undefined {
  try {
    const result = z.safeParse(schema, value);
    return result.success ? result : undefined;
  } catch {
    // A user's own check may throw on a value that it never expected.
    return undefined;
  }
}

/** Runs the getters of recursive schemas, so it must not be called while their module is still loading. */
export function childrenOf(schema: Schema): readonly Schema[] {
  const def = definitionOf(schema);
  if ("innerType" in def) return [def.innerType];
  switch (def.type) {
    case "object":
      return [...Object.values(def.shape), ...(def.catchall ? [def.catchall] : [])];
    case "array":
      return [def.element];
    case "tuple":
      return [...def.items, ...(def.rest ? [def.rest] : [])];
    case "record":
    case "map":
      return [def.keyType, def.valueType];
    case "set":
      return [def.valueType];
    case "union":
      return def.options;
    case "intersection":
      return [def.left, def.right];
    case "pipe":
      return [def.in, def.out];
    case "lazy":
      return [(schema as z.core.$ZodLazy)._zod.innerType];
    default:
      return [];
  }
}
