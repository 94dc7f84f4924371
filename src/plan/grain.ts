/** Which columns tie a feature's rows to those of its deps. */
import { present } from "../model/errors.js";
import { type FeatureDep, renamed } from "../model/feature-dep.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureSpec } from "../model/spec.js";

export interface DepGrain {
  readonly dep: FeatureDep;
  /** The upstream's ID columns, renamed. */
  readonly memberIds: readonly string[];
  /** What the feature takes as one input: an upstream row, a group or a parent. */
  readonly inputIds: readonly string[];
  /** The columns on which this dep may be joined with another. */
  readonly keys: readonly string[];
  /** Only for a run: the IDs without which an upstream row is no input. It lacks one if it is older than the column. */
  readonly requiredIds?: readonly string[];
  /** Only for a run: whether a group is stale when its members are others, even with the same versions. */
  readonly tracksMembers?: boolean;
}

export interface Grain {
  readonly deps: readonly DepGrain[];
  /** The columns that every dep has. Rows that differ in them have no bearing on each other. */
  readonly shared: readonly string[];
  /** The columns on which expected rows are matched with stored ones. */
  readonly compared: readonly string[];
  readonly expands: boolean;
}

const unique = (names: readonly string[]): string[] => [...new Set(names)];

export function grainOf(graph: FeatureGraph, spec: FeatureSpec): Grain {
  const deps = spec.deps.map((dep) => {
    const memberIds = graph.get(dep.feature).spec.idColumns.map((name) => renamed(dep, name));
    const inputIds = unique(dep.lineage.kind === "identity" ? memberIds : (dep.lineage.on ?? spec.idColumns));
    return { dep, memberIds, inputIds };
  });
  const allInputIds = unique(deps.flatMap(({ inputIds }) => inputIds));
  const common = allInputIds.filter((name) => deps.every(({ inputIds }) => inputIds.includes(name)));
  const shared = common.length > 0 ? common : spec.idColumns;
  const parentIds = deps.filter(({ dep }) => dep.lineage.kind === "expansion").flatMap(({ inputIds }) => inputIds);
  const stored = allInputIds.filter((name) => spec.idColumns.includes(name) || parentIds.includes(name));
  return {
    deps: deps.map((it) => ({ ...it, keys: unique([...it.inputIds, ...shared]) })),
    shared,
    compared: unique([...shared, ...stored]),
    expands: parentIds.length > 0,
  };
}

/** The grain as a run sees it, which is stricter than Python Metaxy's resolve. */
export function runGrain(grain: Grain): Grain {
  const isCompared = (name: string): boolean => grain.compared.includes(name);
  const deps = grain.deps.map((it) =>
    it.dep.lineage.kind === "aggregation"
      ? { ...it, tracksMembers: it.inputIds.every(isCompared) }
      : { ...it, requiredIds: it.memberIds.filter(isCompared) },
  );
  return { ...grain, deps };
}

export const tracksMembers = ({ deps }: Grain): boolean => deps.some((it) => it.tracksMembers);

/** The upstream's own name for a column of the dep. */
export function originalName(dep: FeatureDep, name: string): string {
  return present((Object.entries(dep.rename ?? {}).find(([, to]) => to === name) ?? [name])[0]);
}

/** The columns in which a feature's row agrees with the rows of one dep that it was computed from. */
export const tieOf = ({ compared }: Grain, { keys }: DepGrain): string[] => compared.filter((it) => keys.includes(it));

/** Whether a group of the dep can have members that differ in the tie, and so bear on several of the feature's keys. */
export function groupsSpread(grain: Grain, it: DepGrain): boolean {
  return it.dep.lineage.kind === "aggregation" && tieOf(grain, it).some((name) => !it.inputIds.includes(name));
}
