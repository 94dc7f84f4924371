/** The hash recipes of sample versions. They must give Python Metaxy's hashes, byte for byte. */
import type { FeatureGraph } from "../model/graph.js";
import { structKey } from "../model/keys.js";
import { type QualifiedField, qualifiedName } from "../model/parent-fields.js";
import type { FeatureSpec } from "../model/spec.js";
import {
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
  HELPER_PREFIX,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
} from "../model/system-columns.js";
import { compareText } from "../model/text.js";
import { coalesce, type Expr, field, type HashSettings, hashOf, struct, text } from "./expr.js";
import { column, extend, type Plan, without } from "./plan.js";

/** Everything that a feature's provenance depends on, apart from rows. */
export interface Recipe {
  readonly spec: FeatureSpec;
  readonly hash: HashSettings;
  /** Each field's parents, in the order of `spec.fields`. */
  readonly parents: readonly (readonly QualifiedField[])[];
}

export function recipeOf(graph: FeatureGraph, spec: FeatureSpec, hash: HashSettings): Recipe {
  return { spec, hash, parents: spec.fields.map(({ key }) => graph.parentFields(spec, key)) };
}

export const structKeysOf = (spec: FeatureSpec): string[] => spec.fields.map(({ key }) => structKey(key));

/** The helper column that carries an upstream field's data version. */
export const versionColumn = (parent: QualifiedField): string => HELPER_PREFIX + qualifiedName(parent);

/** The fields of one upstream feature that the recipe reads. */
export function parentsIn({ parents }: Recipe, upstream: string): QualifiedField[] {
  const read = parents.flat().filter(({ feature }) => feature === upstream);
  return [...new Map(read.map((parent) => [parent.field, parent])).values()];
}

/** A sample's version, from its versions by field. */
export function sampleHash(spec: FeatureSpec, byField: Expr, hash: HashSettings): Expr {
  const keys = structKeysOf(spec).sort(compareText);
  return hashOf(
    keys.map((key) => field(byField, key)),
    hash,
  );
}

/** Replaces the `versionColumn` of every parent with the two provenance columns. */
export function withProvenance(rows: Plan, { spec, hash, parents }: Recipe): Plan {
  const optional = new Set(spec.deps.filter((dep) => dep.optional).map((dep) => dep.feature));
  const piecesOf = (parent: QualifiedField): (string | Expr)[] => {
    const version = column(rows, versionColumn(parent));
    return [qualifiedName(parent), optional.has(parent.feature) ? coalesce(version, text("")) : version];
  };
  const byField = struct(
    spec.fields.map(({ key, codeVersion }, index) => [
      structKey(key),
      hashOf([key, codeVersion, ...(parents[index] ?? []).flatMap(piecesOf)], hash),
    ]),
  );
  const hashed = without(extend(rows, [[PROVENANCE_BY_FIELD, byField]]), parents.flat().map(versionColumn));
  return extend(hashed, [[PROVENANCE, sampleHash(spec, column(hashed, PROVENANCE_BY_FIELD), hash)]]);
}

/** Computed rows start with data versions equal to their provenance. */
export function withDataVersions(rows: Plan): Plan {
  return extend(rows, [
    [DATA_VERSION_BY_FIELD, column(rows, PROVENANCE_BY_FIELD)],
    [DATA_VERSION, column(rows, PROVENANCE)],
  ]);
}
