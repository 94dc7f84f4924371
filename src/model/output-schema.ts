/**
 * The store keeps what a schema returns, and parsing that again may change it or fail. Such values are checked against
 * the schema's output side instead. `z.output` is not enough for this: it keeps overwrites, coercions and catches.
 */
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { childrenOf, definitionOf, memoized, type Schema, type SchemaDefinition, tryParse } from "./schema-tree.js";

/** A lazy schema may make a new one at every level, so that there is no end to them. */
const MAX_INSPECTED_SCHEMAS = 10_000;

export const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;

const lastOverwrite = ({ checks = [] }: SchemaDefinition): number =>
  checks.findLastIndex((check) => check._zod.def.check === "overwrite");

/** zod returns a default unchecked, so it can be a value that the schema would refuse or change. */
function hasOddDefault(def: SchemaDefinition): boolean {
  if (def.type !== "default") return false;
  const { innerType, defaultValue } = def;
  return !isDeepStrictEqual(tryParse(innerType, defaultValue)?.data, defaultValue);
}

/**
 * How a schema may change its own output. It is `"normalizing"` if all that it does is overwrite texts, as `trim` and
 * `toLowerCase` do.
 */
export const effectOf = memoized((schema): "none" | "normalizing" | "transforming" => {
  const reached = new Set([schema]);
  let normalizes = false;
  for (const each of reached) {
    const def = definitionOf(each);
    const overwrites = lastOverwrite(def) >= 0;
    const transforms =
      ["pipe", "transform", "catch"].includes(def.type) ||
      ("coerce" in def && def.coerce) ||
      (overwrites && def.type !== "string") ||
      hasOddDefault(def);
    if (transforms || reached.size > MAX_INSPECTED_SCHEMAS) return "transforming";
    normalizes ||= overwrites;
    for (const child of childrenOf(each)) reached.add(child);
  }
  return normalizes ? "normalizing" : "none";
});

export const changesValues = (schema: Schema): boolean => effectOf(schema) !== "none";

/** The output side of a field or an item. Storage cannot tell null from absent, so either stands for the other. */
function memberOutput(schema: Schema): Schema {
  if (!changesValues(schema)) return schema;
  const output = z.lazy(() => outputSchema(schema));
  const restore = (value: unknown): unknown => {
    if (!isAbsent(value) || tryParse(output, value)) return value;
    return value === null ? undefined : null;
  };
  return z.preprocess(restore, output);
}

function rebuilt(schema: Schema, changes: object): Schema {
  return z.core.clone(schema, z.core.util.mergeDefs(definitionOf(schema), changes));
}

/** Leaves out the schema's own checks. */
function uncheckedOutput(schema: Schema): Schema {
  const def = definitionOf(schema);
  const having = (changes: object): Schema => rebuilt(schema, { ...changes, checks: [] });
  switch (def.type) {
    case "pipe":
      return outputSchema(def.out);
    case "transform":
      return z.unknown();
    case "lazy":
      return z.lazy(() => outputSchema((schema as z.core.$ZodLazy)._zod.innerType));
    case "prefault":
      return outputSchema(def.innerType);
    case "default": {
      const inner = outputSchema(def.innerType);
      const isDefault = z.custom((value) => isDeepStrictEqual(value, def.defaultValue));
      return having({ innerType: hasOddDefault(def) ? z.union([isDefault, inner]) : inner });
    }
    case "catch": {
      // What a catch returns need not pass the inner schema, so any value may be its work.
      const catchValue = (context: z.core.$ZodCatchCtx): unknown => context.value ?? def.catchValue(context);
      return having({ innerType: outputSchema(def.innerType), catchValue });
    }
    case "object": {
      const fields = Object.entries(def.shape).map(([name, field]) => [name, memberOutput(field)]);
      return having({ shape: Object.fromEntries(fields), catchall: def.catchall && memberOutput(def.catchall) });
    }
    case "array":
      return having({ element: memberOutput(def.element) });
    case "tuple":
      return having({ items: def.items.map(memberOutput), rest: def.rest && memberOutput(def.rest) });
    case "record":
    case "map":
      return having({ keyType: outputSchema(def.keyType), valueType: memberOutput(def.valueType) });
    case "set":
      return having({ valueType: memberOutput(def.valueType) });
    case "union":
      // Options that exclude each other as inputs may have the same outputs.
      return z.union(def.options.map(outputSchema));
    case "intersection":
      return having({ left: outputSchema(def.left), right: outputSchema(def.right) });
    default:
      return having("innerType" in def ? { innerType: outputSchema(def.innerType) } : { coerce: false });
  }
}

/** A schema that takes whatever the given one can return, and leaves it as it is. */
export const outputSchema: (schema: Schema) => Schema = memoized((schema) => {
  if (!changesValues(schema)) return schema;
  const def = definitionOf(schema);
  const overwrite = lastOverwrite(def);
  // What was checked before an overwrite need not hold after it.
  const overwritten = (): Schema => (def.type === "string" ? z.string() : z.custom((value) => !isAbsent(value)));
  const base = overwrite < 0 ? uncheckedOutput(schema) : overwritten();
  const checks = def.checks?.slice(overwrite + 1) ?? [];
  return checks.length === 0 ? base : rebuilt(base, { checks: [...(definitionOf(base).checks ?? []), ...checks] });
});
