import { z } from "zod";
import { check, options } from "./arguments.js";
import { recognizeAcrossCopies } from "./copies.js";

/** Python's serialized form of a lineage relationship. */
export interface LineageJson {
  readonly relationship:
    | { readonly type: "1:1" }
    | { readonly type: "N:1"; readonly on: readonly string[] | null }
    | { readonly type: "1:N"; readonly on: readonly string[]; readonly id_generation_pattern: string | null };
}

export type LineageKind = "identity" | "aggregation" | "expansion";

const columnList = z.array(z.string()).min(1, "List at least one column.");
const aggregationOptions = options({ on: columnList.nullish() });
const expansionOptions = options({ on: columnList, idGenerationPattern: z.string().nullish() });
const jsonForm = options({
  relationship: z.discriminatedUnion("type", [
    options({ type: z.literal("1:1") }),
    options({ type: z.literal("N:1"), on: columnList.nullish() }),
    options({ type: z.literal("1:N"), on: columnList, id_generation_pattern: z.string().nullish() }),
  ]),
});

/** How a dep's rows relate to the feature's own. Column names are those after `rename`. */
export class LineageRelationship<Kind extends LineageKind = LineageKind, On extends string = string> {
  private constructor(
    readonly kind: Kind,
    readonly on: readonly On[] | null,
    private readonly idGenerationPattern: string | null = null,
  ) {}

  /** One row per upstream row. */
  static identity(): LineageRelationship<"identity", never> {
    return new LineageRelationship("identity", null);
  }

  /** One row per group of upstream rows. `on` defaults to the feature's ID columns. */
  static aggregation<const On extends string = never>(
    options: { readonly on?: readonly On[] | null | undefined } = {},
  ): LineageRelationship<"aggregation", NoInfer<On>> {
    const { on } = check(aggregationOptions, options, "aggregation lineage", "INVALID_DEFINITION");
    return new LineageRelationship("aggregation", (on ?? null) as On[] | null);
  }

  /** Many rows per upstream row. `on` names the parent's columns, which each child carries. */
  static expansion<const On extends string>(options: {
    readonly on: readonly On[];
    /** A note for readers, kept in the spec. */
    readonly idGenerationPattern?: string | null | undefined;
  }): LineageRelationship<"expansion", NoInfer<On>> {
    const { on, idGenerationPattern } = check(expansionOptions, options, "expansion lineage", "INVALID_DEFINITION");
    return new LineageRelationship("expansion", on as On[], idGenerationPattern);
  }

  /** Reads Python Metaxy's form. */
  static fromJSON(json: unknown): LineageRelationship {
    const { relationship } = check(jsonForm, json, "lineage", "INVALID_DEFINITION");
    if (relationship.type === "1:1") return LineageRelationship.identity();
    if (relationship.type === "N:1") return new LineageRelationship("aggregation", relationship.on ?? null);
    return new LineageRelationship("expansion", relationship.on, relationship.id_generation_pattern);
  }

  /** Python Metaxy's form. */
  toJSON(): LineageJson {
    if (this.kind === "identity") return { relationship: { type: "1:1" } };
    if (this.kind === "aggregation") return { relationship: { type: "N:1", on: this.on && [...this.on] } };
    return { relationship: { type: "1:N", on: [...(this.on ?? [])], id_generation_pattern: this.idGenerationPattern } };
  }
}
recognizeAcrossCopies(LineageRelationship, "LineageRelationship");
