import { z } from "zod";
import { currentScope, inScopeOf } from "./active-graph.js";
import { check, options, unchecked } from "./arguments.js";
import { recognizeAcrossCopies } from "./copies.js";
import { type Declaration, FeatureDefinition, isFeatureClass, LOCK_SOURCE, projectName } from "./definition.js";
import { definitionVersion, hashByField, hashPieces, projectVersion, specVersion } from "./definition-hashes.js";
import { MetaxyError, present } from "./errors.js";
import type { JsonObject } from "./exact-json.js";
import { type FeatureRef, keyOf } from "./keys.js";
import { parentFields, type QualifiedField, qualifiedName, refuseUnknownMappedFields } from "./parent-fields.js";
import { FeatureSpec, type FeatureSpecJson } from "./spec.js";
import { compareText, didYouMean, show, showAll, suggest } from "./text.js";
import { cycleThrough, postOrder } from "./traversal.js";

/** What `new FeatureGraph` takes. */
export interface FeatureGraphOptions {
  /** The project of the features that name none. */
  readonly project?: string | undefined;
  /** How many characters of each hash are kept: 16 by default, and at least 8. */
  readonly hashTruncationLength?: number | undefined;
}

/** One feature of a graph snapshot, in Python's form. */
export interface FeatureSnapshot {
  readonly feature_spec: FeatureSpecJson;
  readonly feature_schema: JsonObject;
  readonly metaxy_feature_version: string;
  readonly metaxy_definition_version: string;
  readonly feature_class_path: string | null;
  readonly project: string;
}

export const DEFAULT_PROJECT = "default";
const graphOptions = options({ project: projectName.optional(), hashTruncationLength: z.int().min(8).default(16) });
const addOptions = options({ onConflict: z.enum(["error", "ignore", "replace"]).default("error") });
const snapshotForm = z.record(
  z.string(),
  z.object({
    feature_spec: z.unknown(),
    feature_schema: unchecked<JsonObject>(),
    feature_class_path: z.string().nullish(),
    project: z.string(),
  }),
);

/** A set of features and the versions that follow from their definitions. It never holds a cycle. */
export class FeatureGraph {
  readonly hashTruncationLength: number;
  readonly #project: string | undefined;
  readonly #definitions = new Map<string, FeatureDefinition>();
  readonly #keyByTable = new Map<string, string>();
  readonly #dependedOn = new Set<string>();
  readonly #fieldVersions = new Map<string, ReadonlyMap<string, string>>();
  readonly #projectVersions = new Map<string, string>();
  #revision = 0;

  constructor(options: FeatureGraphOptions = {}) {
    const { project, hashTruncationLength } = check(graphOptions, options, "FeatureGraph options");
    this.#project = project;
    this.hashTruncationLength = hashTruncationLength;
  }

  /** The graph that new feature classes join: that of the latest `init()` or the enclosing `use`, else the global one. */
  static active(): FeatureGraph {
    const scope = currentScope();
    scope.graph ??= new FeatureGraph();
    return scope.projectGraph ?? scope.graph;
  }

  /** Rebuilds a graph from `toSnapshot()` without importing any feature code. */
  static fromSnapshot(snapshot: unknown, options?: FeatureGraphOptions): FeatureGraph {
    const graph = new FeatureGraph(options);
    for (const feature of Object.values(check(snapshotForm, snapshot, "graph snapshot", "INVALID_DEFINITION"))) {
      const { feature_schema: featureSchema, feature_class_path: featureClassPath, project } = feature;
      const spec = FeatureSpec.fromJSON(feature.feature_spec);
      graph.add(new FeatureDefinition({ spec, project, featureSchema, featureClassPath }));
    }
    return graph;
  }

  /** Runs `work` with this graph active, across every `await` inside it. */
  use<T>(work: () => T): T {
    return inScopeOf(this, work);
  }

  /** Adds a feature, before or after its deps. A second, different definition of a key is refused by default. */
  add(
    feature: Declaration | FeatureSpec | FeatureDefinition,
    options: { readonly onConflict?: "error" | "ignore" | "replace" } = {},
  ): this {
    const { onConflict } = check(addOptions, options, "options of add");
    const definition = this.#toDefinition(feature);
    const { key, spec } = definition;
    const existing = this.#definitions.get(key);
    if (existing && onConflict !== "replace" && !givesWay(existing, definition)) {
      if (onConflict === "ignore" || (definition.isExternal && !existing.isExternal)) return this;
      throw new MetaxyError(
        "DUPLICATE_FEATURE",
        `The feature ${show(key)} is already defined differently. ` +
          "Give one of the two another key, or define it in a graph of its own with FeatureGraph.use().",
      );
    }
    // Loading a feature's file again must not undo what discovery found out about it.
    if (existing?.featureClassPath && definition.origin && onConflict === "error" && !existing.isExternal) return this;
    this.#refuseTableClash(spec);
    this.#refuseCycle(spec);
    this.#definitions.set(key, definition);
    this.#keyByTable.set(spec.tableName, key);
    for (const dep of spec.deps) this.#dependedOn.add(dep.feature);
    this.#projectVersions.clear();
    if (existing) this.#fieldVersions.clear();
    this.#revision++;
    return this;
  }

  /** Takes a feature out of the graph. Its stored rows stay. */
  remove(feature: FeatureRef): void {
    const { key, spec } = this.get(feature);
    this.#definitions.delete(key);
    this.#keyByTable.delete(spec.tableName);
    this.#projectVersions.clear();
    this.#fieldVersions.clear();
    this.#revision++;
  }

  /** @internal Differs after every change to the graph. */
  get revision(): number {
    return this.#revision;
  }

  /** @internal Of every project, in the order added. */
  definitions(): FeatureDefinition[] {
    return [...this.#definitions.values()];
  }

  /** Whether the graph has a feature of this key. */
  has(feature: FeatureRef): boolean {
    return this.#definitions.has(keyOf(feature));
  }

  /** Throws `UNKNOWN_FEATURE` if the graph has none of this key. */
  get(feature: FeatureRef): FeatureDefinition {
    const key = keyOf(feature);
    const definition = this.#definitions.get(key);
    if (definition) return definition;
    const remedy = didYouMean(key, this.#definitions.keys()) || " Import its class, or add it to the graph in use.";
    throw new MetaxyError("UNKNOWN_FEATURE", `The feature ${show(key)} is not in the graph.${remedy}`);
  }

  /** Keys in the order added: of the given projects, else of the graph's own project, else all. */
  listFeatures(
    options: { readonly projects?: readonly string[]; readonly onlyCurrentProject?: boolean } = {},
  ): string[] {
    const current = this.#project === undefined ? undefined : [this.#project];
    const projects = options.onlyCurrentProject === false ? undefined : (options.projects ?? current);
    return [...this.#definitions.values()].filter((it) => projects?.includes(it.project) ?? true).map((it) => it.key);
  }

  /** Keys with deps before their dependents, or after them if `descending`. */
  topologicalSort(features?: Iterable<FeatureRef>, options: { readonly descending?: boolean } = {}): string[] {
    const keys = new Set(features ? [...features].map((feature) => this.get(feature).key) : this.#definitions.keys());
    const within = (candidates: Iterable<string>): string[] =>
      [...candidates].filter((key) => keys.has(key)).sort(compareText);
    const order = postOrder(within(keys), (key) => within(this.#depKeys(key)));
    return options.descending ? order.reverse() : order;
  }

  /** Everything that depends on `sources`, directly or not, parents first. */
  getDownstreamFeatures(sources: Iterable<FeatureRef>): string[] {
    const sourceKeys = new Set([...sources].map((source) => this.get(source).key));
    const affected = new Set(sourceKeys);
    for (const key of this.topologicalSort()) {
      if (this.#depKeys(key).some((dep) => affected.has(dep))) affected.add(key);
    }
    return [...affected].filter((key) => !sourceKeys.has(key));
  }

  /** The upstream fields that a field is computed from. */
  parentFields(feature: FeatureRef, field: string): QualifiedField[] {
    const { spec } = this.get(feature);
    const found = spec.fields.find(({ key }) => key === field);
    if (found) return parentFields(spec, found, (dep) => this.#dependency(spec.key, dep).spec);
    const known = spec.fields.map(({ key }) => key);
    throw new MetaxyError("INVALID_ARGUMENT", `${show(spec.key)} has no field ${show(field)}.${suggest(field, known)}`);
  }

  /** Each field's version, which covers its code version and those of everything upstream of it. */
  fieldVersions(feature: FeatureRef): Record<string, string> {
    const { key } = this.get(feature);
    const unversioned = (keys: readonly string[]): string[] => keys.filter((it) => !this.#fieldVersions.has(it));
    const depsOf = (dependent: string): string[] =>
      this.get(dependent).isPinned
        ? []
        : unversioned(this.#depKeys(dependent)).map((dep) => this.#dependency(dependent, dep).key);
    for (const next of postOrder(unversioned([key]), depsOf)) this.#fieldVersions.set(next, this.#versionFields(next));
    return Object.fromEntries(present(this.#fieldVersions.get(key)));
  }

  /** The version that a feature's rows are stored under. */
  featureVersion(feature: FeatureRef): string {
    return hashByField(Object.entries(this.fieldVersions(feature)), this.hashTruncationLength);
  }

  /** A hash of the feature's own code versions, without those upstream. */
  codeVersion(feature: FeatureRef): string {
    const codeVersions = this.get(feature).spec.fields.map((field) => [field.key, field.codeVersion] as const);
    return hashByField(codeVersions, this.hashTruncationLength);
  }

  /** A hash of everything in the feature's spec. */
  specVersion(feature: FeatureRef): string {
    return specVersion(this.get(feature).spec, this.hashTruncationLength);
  }

  /** A hash of the feature's spec and column schema. */
  definitionVersion(feature: FeatureRef): string {
    return definitionVersion(this.get(feature), this.hashTruncationLength);
  }

  /** The project that the graph was made for, else the one project that its own features share. */
  get project(): string {
    if (this.#project !== undefined) return this.#project;
    const projects = [...new Set(this.#ownDefinitions().map((definition) => definition.project))];
    if (projects.length <= 1) return projects[0] ?? DEFAULT_PROJECT;
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `The graph holds features of the projects ${showAll(projects)}. Name one: new FeatureGraph({ project }).`,
    );
  }

  /** A hash of every definition in a project. */
  projectVersion(project: string = this.project): string {
    const version =
      this.#projectVersions.get(project) ?? projectVersion(this.#ownDefinitions(project), this.hashTruncationLength);
    this.#projectVersions.set(project, version);
    return version;
  }

  /** @internal The project version that a written row is stamped with. */
  projectVersionFor(feature: FeatureRef): string {
    return this.projectVersion(this.#project ?? this.get(feature).project);
  }

  /** The definitions and versions of one project, or of all, as plain JSON. External features are left out. */
  toSnapshot(project?: string): Record<string, FeatureSnapshot> {
    return Object.fromEntries(
      this.#ownDefinitions(project).map((definition) => [
        definition.key,
        {
          feature_spec: definition.spec.toJSON(),
          feature_schema: definition.featureSchema,
          metaxy_feature_version: this.featureVersion(definition),
          metaxy_definition_version: this.definitionVersion(definition),
          feature_class_path: definition.featureClassPath,
          project: definition.project,
        },
      ]),
    );
  }

  #toDefinition(feature: Declaration | FeatureSpec | FeatureDefinition): FeatureDefinition {
    const project = this.#project ?? DEFAULT_PROJECT;
    if (feature instanceof FeatureDefinition) return feature;
    if (feature instanceof FeatureSpec || isFeatureClass(feature)) return FeatureDefinition.from(feature, project);
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `Cannot add ${show(feature)} to a graph. Pass a feature class, a FeatureSpec or a FeatureDefinition.`,
    );
  }

  #refuseTableClash({ key, tableName }: FeatureSpec): void {
    const owner = this.#keyByTable.get(tableName) ?? key;
    if (owner === key) return;
    throw new MetaxyError(
      "DUPLICATE_FEATURE",
      `The features ${show(owner)} and ${show(key)} would share the table ${show(tableName)}. Rename one.`,
    );
  }

  #refuseCycle(spec: FeatureSpec): void {
    const depKeys = spec.deps.map((dep) => dep.feature);
    if (!this.#dependedOn.has(spec.key) && !depKeys.includes(spec.key)) return;
    const cycle = cycleThrough(spec.key, (key) => (key === spec.key ? depKeys : this.#depKeys(key)));
    if (!cycle) return;
    throw new MetaxyError(
      "DEPENDENCY_CYCLE",
      `Features depend on each other: ${cycle.join(" → ")}. Remove one of these deps.`,
    );
  }

  #ownDefinitions(project?: string): FeatureDefinition[] {
    return [...this.#definitions.values()].filter((it) => !it.isExternal && it.project === (project ?? it.project));
  }

  #depKeys(key: string): string[] {
    return this.#definitions.get(key)?.spec.deps.map((dep) => dep.feature) ?? [];
  }

  #dependency(dependent: string, key: string): FeatureDefinition {
    const definition = this.#definitions.get(key);
    if (definition) return definition;
    const others = [...this.#definitions.keys()].filter((other) => other !== dependent);
    const remedy =
      didYouMean(key, others) || " Import its class, or, if another project defines it, run `metaxy lock`.";
    throw new MetaxyError(
      "MISSING_DEPENDENCY",
      `${show(dependent)} depends on ${show(key)}, which is not in the graph.${remedy}`,
    );
  }

  #versionFields(feature: string): Map<string, string> {
    const definition = this.get(feature);
    // A bare spec may be Python's, which allows such names.
    if (isFeatureClass(definition.origin))
      refuseUnknownMappedFields(definition.spec, (dep) => this.#dependency(feature, dep).spec);
    const versionOf = (parent: QualifiedField): string =>
      present(this.#fieldVersions.get(parent.feature)?.get(parent.field));
    const computed = (field: string, codeVersion: string): string =>
      hashPieces(
        [qualifiedName({ feature, field }), codeVersion, ...this.parentFields(feature, field).map(versionOf)],
        this.hashTruncationLength,
      );
    return new Map(
      definition.spec.fields.map(({ key, codeVersion }) => [
        key,
        definition.pinnedFieldVersion(key) ?? computed(key, codeVersion),
      ]),
    );
  }
}
recognizeAcrossCopies(FeatureGraph, "FeatureGraph");

function givesWay(existing: FeatureDefinition, incoming: FeatureDefinition): boolean {
  if (existing.isExternal !== incoming.isExternal) return existing.isExternal;
  if (existing.source === LOCK_SOURCE) return true;
  if (existing.featureClassPath !== null && existing.featureClassPath === incoming.featureClassPath) return true;
  return existing.saysTheSameAs(incoming);
}
