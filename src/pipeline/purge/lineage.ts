/**
 * Every way in which one feature's rows may have been computed from another's.
 *
 * The graph alone does not know that: old rows were computed under old definitions, and features that have left the
 * graph, or belong to other projects, keep their rows. So every pushed definition counts too.
 */
import { FeatureDefinition } from "../../model/definition.js";
import { messageOf, present } from "../../model/errors.js";
import { FeatureGraph } from "../../model/graph.js";
import { SYSTEM_TABLE_PREFIX, tableName } from "../../model/keys.js";
import { FeatureSpec } from "../../model/spec.js";
import { show } from "../../model/text.js";
import { postOrder } from "../../model/traversal.js";
import { type DepGrain, grainOf, groupsSpread, tieOf } from "../../plan/grain.js";
import { featureShape, type TableShape } from "../../store/feature-table.js";
import type { PushedRow } from "../../store/pushed-definitions.js";
import { type SideShapes, sideShapes } from "../../store/side-tables.js";

/** A dep, as some definition of a feature has it. */
export interface Link extends DepGrain {
  readonly tie: readonly string[];
  readonly spreads: boolean;
  /** Whether rows of this feature version may have been computed through it. */
  appliesTo(version: string): boolean;
}

export interface Heir {
  readonly key: string;
  readonly shape: TableShape;
  readonly sides: SideShapes;
  readonly links: readonly Link[];
}

interface Known {
  readonly spec: FeatureSpec;
  /** Has the feature's deps. */
  readonly graph: FeatureGraph;
  readonly versions: Set<string>;
}

export class Lineage {
  /** Definitions that could not be followed. */
  readonly warnings: string[] = [];
  /** By feature, in the order of their last push. */
  readonly #pushed = new Map<string, Map<string, Known>>();

  constructor(
    private readonly graph: FeatureGraph,
    rows: readonly PushedRow[],
  ) {
    const specs = new Map([...new Set(rows.map((row) => row.feature_spec))].map((it) => [it, this.#parse(it, rows)]));
    const inPush = new Map(rows.map((row) => [`${row.metaxy_project_version} ${row.feature_key}`, row.feature_spec]));
    const latest = new Map(rows.toReversed().map((row) => [row.feature_key, row.feature_spec]));
    for (const row of rows) {
      latest.set(row.feature_key, row.feature_spec);
      const spec = specs.get(row.feature_spec);
      const idsOf = (key: string): readonly string[] | undefined =>
        specs.get(inPush.get(`${row.metaxy_project_version} ${key}`) ?? latest.get(key) ?? "")?.idColumns;
      if (spec) this.#note(row, spec, idsOf);
    }
  }

  #parse(text: string, rows: readonly PushedRow[]): FeatureSpec | undefined {
    try {
      return FeatureSpec.fromJSON(text);
    } catch (error) {
      const key = rows.find((row) => row.feature_spec === text)?.feature_key;
      this.warnings.push(
        `A pushed definition of ${show(key)} cannot be read, so it was not followed: ${messageOf(error)}`,
      );
      return undefined;
    }
  }

  #note(row: PushedRow, spec: FeatureSpec, idsOf: (key: string) => readonly string[] | undefined): void {
    const upstreams = spec.deps.map(({ feature: key }) => ({
      key,
      idColumns: idsOf(key) ?? (this.graph.has(key) ? this.graph.get(key).spec : spec).idColumns,
    }));
    const definitions = this.#pushed.get(spec.key) ?? new Map<string, Known>();
    const identity = JSON.stringify([spec.idColumns, spec.deps, upstreams]);
    const known = definitions.get(identity) ?? {
      spec,
      graph: upstreams.reduce((graph, it) => graph.add(new FeatureSpec(it)), new FeatureGraph()),
      versions: new Set<string>(),
    };
    known.versions.add(row.metaxy_feature_version);
    definitions.delete(identity);
    this.#pushed.set(spec.key, definitions.set(identity, known));
  }

  #definitions(key: string): Known[] {
    const { graph } = this;
    const pushed = [...(this.#pushed.get(key)?.values() ?? [])];
    if (!graph.has(key)) return pushed;
    const { spec } = graph.get(key);
    return [...pushed, { spec, graph, versions: new Set([graph.featureVersion(key)]) }];
  }

  #heir(key: string): Heir {
    const definitions = this.#definitions(key);
    const isOnRecord = (version: string): boolean => definitions.some(({ versions }) => versions.has(version));
    const links = definitions.flatMap(({ spec, graph, versions }) => {
      const grain = grainOf(graph, spec);
      // A dep can change without a change of version, and without a push.
      const appliesTo = (version: string): boolean =>
        graph === this.graph || versions.has(version) || !isOnRecord(version);
      return grain.deps.map((it) => ({ ...it, tie: tieOf(grain, it), spreads: groupsSpread(grain, it), appliesTo }));
    });
    const { spec, graph } = present(definitions.at(-1));
    const definition = this.graph.has(key) ? this.graph.get(key) : new FeatureDefinition({ spec, project: "pushed" });
    const current = this.graph.has(key) ? this.graph.featureVersion(key) : undefined;
    return { key, shape: featureShape(definition, current), sides: sideShapes(graph, spec), links };
  }

  /** Those of a store's tables that no known definition is about. */
  unexplained(tables: readonly string[]): string[] {
    const known = new Set([...this.graph.topologicalSort(), ...this.#pushed.keys()].map(tableName));
    return tables.filter((name) => !known.has(name) && !name.startsWith(SYSTEM_TABLE_PREFIX));
  }

  /** The feature, then all that may derive from it. Unless deps were once reversed, each comes after its deps. */
  heirsOf(feature: string): Heir[] {
    const dependents = new Map<string, Set<string>>();
    for (const key of new Set([...this.graph.topologicalSort(), ...this.#pushed.keys()])) {
      const current = this.graph.has(key) ? [this.graph.get(key)] : [];
      for (const dep of [...(this.#pushed.get(key)?.values() ?? []), ...current].flatMap(({ spec }) => spec.deps))
        dependents.set(dep.feature, (dependents.get(dep.feature) ?? new Set<string>()).add(key));
    }
    const order = postOrder([feature], (key) => [...(dependents.get(key) ?? [])].reverse());
    return order.reverse().map((key) => this.#heir(key));
  }
}
