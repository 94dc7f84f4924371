import { z } from "zod";
import { check, isPlainObject, options, unchecked } from "./arguments.js";
import { recognizeAcrossCopies } from "./copies.js";
import { type ColumnSchemas, type DeclaredColumn, declareColumns, toJsonSchema } from "./declared-columns.js";
import { canonicalJson, copyJson, type JsonObject } from "./exact-json.js";
import { FeatureSpec } from "./spec.js";

/** What `new FeatureDefinition` takes. */
export interface FeatureDefinitionInput {
  readonly spec: FeatureSpec;
  readonly project: string;
  /** Zod schemas that written rows must pass. */
  readonly columns?: ColumnSchemas | undefined;
  /** The JSON Schema of a loaded definition, hashed as found. By default it is derived from `columns`. */
  readonly featureSchema?: JsonObject | undefined;
  readonly featureClassPath?: string | null | undefined;
}

/** What `FeatureDefinition.external` takes. */
export interface ExternalFeatureInput extends Omit<FeatureDefinitionInput, "columns"> {
  /** Field key to field version. These replace the computed versions verbatim. */
  readonly provenanceByField?: Readonly<Record<string, string>> | undefined;
  /** What a sync does if the stored feature has another version. `"warn"` by default. */
  readonly onVersionMismatch?: "warn" | "error" | undefined;
  /** Where the stand-in came from, for messages. */
  readonly source?: string | undefined;
}

/** The static side of a feature class, as far as a graph needs it. */
export interface Declaration {
  readonly spec: FeatureSpec;
  readonly columns: ColumnSchemas | undefined;
  readonly project: string | undefined;
  /** @internal The classes among its deps. */
  readonly upstreamClasses?: readonly Declaration[];
}

export function isFeatureClass(value: unknown): value is Declaration {
  return typeof value === "function" && "spec" in value && value.spec instanceof FeatureSpec;
}

/** What a graph makes a definition from. */
export type Origin = Declaration | FeatureSpec;

/** The classes, and every class that they depend on. */
export function withUpstreamClasses(classes: Iterable<Declaration>): Declaration[] {
  const all = new Set(classes);
  for (const feature of all) for (const upstream of feature.upstreamClasses ?? []) all.add(upstream);
  return [...all];
}

/** The source of the stand-ins that a lock file gives. */
export const LOCK_SOURCE = "metaxy.lock";

interface StandIn {
  readonly versions: ReadonlyMap<string, string>;
  readonly onVersionMismatch: "warn" | "error";
  readonly source: string | undefined;
}

export const projectName = z
  .string()
  .regex(/^(?!.*__)[\w-]+$/, 'A project name holds letters, digits, "_" and "-", and no double underscore.');

const sharedShape = {
  spec: z.custom<FeatureSpec>((spec) => spec instanceof FeatureSpec, "Expected a FeatureSpec."),
  project: z.string().min(1),
  featureSchema: z.custom<JsonObject>(isPlainObject, "Expected a JSON object.").optional(),
  featureClassPath: z.string().nullable().default(null),
};
const definitionForm = options({ ...sharedShape, columns: unchecked<ColumnSchemas>() });
const externalForm = options({
  ...sharedShape,
  provenanceByField: z.record(z.string(), z.string()).default({}),
  onVersionMismatch: z.enum(["warn", "error"]).default("warn"),
  source: z.string().optional(),
});

/** A feature as a graph holds it: its spec, its columns and who owns it. */
export class FeatureDefinition {
  readonly spec: FeatureSpec;
  readonly project: string;
  readonly featureClassPath: string | null;
  /** @internal */
  readonly declaredColumns: readonly DeclaredColumn[];
  readonly #schemas: ColumnSchemas | undefined;
  #featureSchema: JsonObject | undefined;
  #external: StandIn | undefined;
  #origin: Origin | undefined;

  constructor(input: FeatureDefinitionInput) {
    const checked = check(definitionForm, input, "feature definition", "INVALID_DEFINITION");
    this.spec = checked.spec;
    this.project = checked.project;
    this.featureClassPath = checked.featureClassPath;
    this.declaredColumns = checked.columns ? declareColumns(checked.spec, checked.columns) : [];
    this.#schemas = checked.columns;
    this.#featureSchema = checked.featureSchema && copyJson(checked.featureSchema);
  }

  /** A stand-in for another project's feature. It is left out of project versions and snapshots. */
  static external(input: ExternalFeatureInput): FeatureDefinition {
    const { provenanceByField, onVersionMismatch, source, ...rest } = check(
      externalForm,
      input,
      "external feature",
      "INVALID_DEFINITION",
    );
    const definition = new FeatureDefinition(rest);
    definition.#external = { versions: new Map(Object.entries(provenanceByField)), onVersionMismatch, source };
    return definition;
  }

  /** @internal `project` owns the feature, unless its class names another. */
  static from(origin: Origin, project: string, featureClassPath?: string): FeatureDefinition {
    const own =
      origin instanceof FeatureSpec
        ? { spec: origin, project }
        : { spec: origin.spec, columns: origin.columns, project: origin.project ?? project };
    const definition = new FeatureDefinition({ ...own, featureClassPath });
    definition.#origin = origin;
    return definition;
  }

  /** @internal The class or spec that a graph made this definition from. */
  get origin(): Origin | undefined {
    return this.#origin;
  }

  /** @internal */
  get onVersionMismatch(): "warn" | "error" {
    return this.#external?.onVersionMismatch ?? "warn";
  }

  /** @internal Whether its versions can be told without its deps. */
  get isPinned(): boolean {
    return this.spec.fields.every(({ key }) => this.#external?.versions.has(key));
  }

  /** The spec's key. */
  get key(): string {
    return this.spec.key;
  }

  /** Whether another project defines the feature. */
  get isExternal(): boolean {
    return this.#external !== undefined;
  }

  /** Where the definition came from, for messages. */
  get source(): string {
    return this.#external?.source ?? this.featureClassPath ?? "?";
  }

  /** The JSON Schema of the feature's columns. */
  get featureSchema(): JsonObject {
    this.#featureSchema ??= this.#schemas ? toJsonSchema(this.#schemas) : {};
    return this.#featureSchema;
  }

  /** The names of the columns in the schema. */
  get columns(): string[] {
    const { properties } = this.featureSchema;
    return isPlainObject(properties) ? Object.keys(properties) : [];
  }

  /** @internal */
  pinnedFieldVersion(field: string): string | undefined {
    return this.#external?.versions.get(field);
  }

  /** @internal */
  saysTheSameAs(other: FeatureDefinition): boolean {
    const content = (definition: FeatureDefinition): string =>
      canonicalJson([definition.spec.toJSON(), definition.featureSchema, definition.project]);
    return content(this) === content(other);
  }
}
recognizeAcrossCopies(FeatureDefinition, "FeatureDefinition");
