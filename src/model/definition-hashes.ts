/** The hashes of definitions, as Python Metaxy computes them: SHA-256 of unseparated pieces, cut short. */
import { createHash } from "node:crypto";
import type { FeatureDefinition } from "./definition.js";
import { canonicalJson } from "./exact-json.js";
import { compareKeyParts } from "./keys.js";
import type { FeatureSpec } from "./spec.js";
import { sortedBy } from "./text.js";

export function hashPieces(pieces: readonly string[], length: number): string {
  return createHash("sha256").update(pieces.join("")).digest("hex").slice(0, length);
}

export function hashByField(valueByField: Iterable<readonly [string, string]>, length: number): string {
  return hashPieces(sortedBy(valueByField, ([field]) => field).flat(), length);
}

export function specVersion(spec: FeatureSpec, length: number): string {
  return hashPieces([canonicalJson(spec.toJSON())], length);
}

export function definitionVersion(definition: FeatureDefinition, length: number): string {
  return hashPieces([specVersion(definition.spec, length), canonicalJson(definition.featureSchema)], length);
}

export function projectVersion(definitions: readonly FeatureDefinition[], length: number): string {
  if (definitions.length === 0) return "empty";
  const ordered = definitions.toSorted((left, right) => compareKeyParts(left.key, right.key));
  return hashPieces(
    ordered.flatMap((definition) => [definition.key, definitionVersion(definition, length)]),
    length,
  );
}
