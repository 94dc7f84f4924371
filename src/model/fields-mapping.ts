import { z } from "zod";
import { check, options } from "./arguments.js";
import { recognizeAcrossCopies } from "./copies.js";
import { compareKeyParts, type KeyInput, parseKey } from "./keys.js";

type MappingJson =
  | { readonly type: "default"; readonly match_suffix: boolean; readonly exclude_fields: readonly string[] }
  | { readonly type: "specific"; readonly mapping: Readonly<Record<string, readonly (readonly string[])[]>> }
  | { readonly type: "all" | "none" };

/** Python's serialized form of a fields mapping. */
export interface FieldsMappingJson {
  readonly mapping: MappingJson;
}

const keyList = z.array(z.union([z.string(), z.array(z.string())]));
const defaultOptions = options({ matchSuffix: z.boolean().default(false), excludeFields: keyList.default([]) });
const jsonForm = options({
  mapping: z.discriminatedUnion("type", [
    options({ type: z.literal("default"), match_suffix: z.boolean().optional(), exclude_fields: keyList.optional() }),
    options({ type: z.literal("specific"), mapping: z.record(z.string(), keyList) }),
    options({ type: z.enum(["all", "none"]) }),
  ]),
});

const fieldKey = (input: KeyInput): string => parseKey(input, "field");

/** Says which of a dep's fields feed each field that lists no deps of its own. */
export class FieldsMapping<Own extends string = string, Upstream extends string = string> {
  /** The field names in use, for the compiler only. */
  declare readonly "~names"?: { readonly own: Own; readonly upstream: Upstream };
  readonly #mapping: MappingJson;

  private constructor(mapping: MappingJson) {
    this.#mapping = mapping;
  }

  /** The upstream field of the same name (or ending, with `matchSuffix`); if there is none, all of them. */
  static default<const Upstream extends string = never>(
    options: {
      readonly matchSuffix?: boolean | undefined;
      readonly excludeFields?: readonly (Upstream | readonly string[])[] | undefined;
    } = {},
  ): FieldsMapping<never, NoInfer<Upstream>> {
    const { matchSuffix, excludeFields } = check(defaultOptions, options, "fields mapping", "INVALID_DEFINITION");
    return new FieldsMapping({
      type: "default",
      match_suffix: matchSuffix,
      exclude_fields: excludeFields.map(fieldKey),
    });
  }

  /** Exactly the listed upstream fields. A field that is not listed takes nothing from this dep. */
  static specific<const Mapping extends Readonly<Record<string, readonly KeyInput[]>>>(
    mapping: Mapping,
  ): FieldsMapping<keyof Mapping & string, Extract<Mapping[keyof Mapping][number], string>> {
    const checked = check(z.record(z.string(), keyList), mapping, "fields mapping", "INVALID_DEFINITION");
    const entries = Object.entries(checked).map(([field, upstream]): [string, string[][]] => [
      fieldKey(field),
      [...new Set(upstream.map(fieldKey))].sort(compareKeyParts).map((key) => key.split("/")),
    ]);
    return new FieldsMapping({ type: "specific", mapping: Object.fromEntries(entries) });
  }

  /** Every upstream field. */
  static all(): FieldsMapping<never, never> {
    return new FieldsMapping({ type: "all" });
  }

  /** No upstream field. The dep still takes part in the join. */
  static none(): FieldsMapping<never, never> {
    return new FieldsMapping({ type: "none" });
  }

  /** Reads Python Metaxy's form. */
  static fromJSON(json: unknown): FieldsMapping {
    const { mapping } = check(jsonForm, json, "fields mapping", "INVALID_DEFINITION");
    if (mapping.type === "specific") return FieldsMapping.specific(mapping.mapping);
    if (mapping.type !== "default") return new FieldsMapping(mapping);
    return FieldsMapping.default({ matchSuffix: mapping.match_suffix, excludeFields: mapping.exclude_fields });
  }

  /** Python Metaxy's form. */
  toJSON(): FieldsMappingJson {
    return { mapping: structuredClone(this.#mapping) };
  }

  /** The members of `upstreamFields` that feed `field`. */
  resolve(field: string, upstreamFields: readonly string[]): readonly string[] {
    const rule = this.#mapping;
    switch (rule.type) {
      case "all":
        return upstreamFields;
      case "none":
        return [];
      case "specific": {
        const listed = Object.hasOwn(rule.mapping, field) ? rule.mapping[field] : undefined;
        return upstreamFields.filter((candidate) => listed?.some((parts) => parts.join("/") === candidate));
      }
      case "default": {
        const candidates = upstreamFields.filter((candidate) => !rule.exclude_fields.includes(candidate));
        const matches = candidates.filter(
          (candidate) => candidate === field || (rule.match_suffix && candidate.endsWith(`/${field}`)),
        );
        return matches.length > 0 ? matches : candidates;
      }
    }
  }
}
recognizeAcrossCopies(FieldsMapping, "FieldsMapping");
