/** Works out which upstream fields each field is computed from. */
import { MetaxyError } from "./errors.js";
import { ALL_FIELDS, type FieldSpec } from "./field-spec.js";
import type { FeatureSpec } from "./spec.js";
import { show, sortedBy, suggest } from "./text.js";

/** A field of a given feature. */
export interface QualifiedField {
  readonly feature: string;
  readonly field: string;
}

export function qualifiedName({ feature, field }: QualifiedField): string {
  return `${feature}.${field}`;
}

/** The parents of `field`, in the order in which they are hashed. */
export function parentFields(
  spec: FeatureSpec,
  field: FieldSpec,
  specOf: (key: string) => FeatureSpec,
): QualifiedField[] {
  if (spec.isRoot) return [];
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("INVALID_DEFINITION", `The field ${show(field.key)} of ${show(spec.key)} ${problem}`);
  const fieldsOf = (feature: string): string[] => specOf(feature).fields.map(({ key }) => key);
  const parents = new Map<string, QualifiedField>();
  const addParents = (feature: string, fields: readonly string[]): void => {
    for (const name of fields) parents.set(qualifiedName({ feature, field: name }), { feature, field: name });
  };
  const depKeys = spec.deps.map((dep) => dep.feature);

  if (field.deps === ALL_FIELDS) {
    for (const feature of depKeys) addParents(feature, fieldsOf(feature));
  } else if (field.deps.length === 0) {
    for (const dep of spec.deps) addParents(dep.feature, dep.fieldsMapping.resolve(field.key, fieldsOf(dep.feature)));
  } else {
    for (const { feature, fields } of field.deps) {
      if (!depKeys.includes(feature)) {
        throw refuse(`depends on ${show(feature)}, which is not among the feature's deps.${suggest(feature, depKeys)}`);
      }
      const known = fieldsOf(feature);
      const unknown = fields === ALL_FIELDS ? undefined : fields.find((name) => !known.includes(name));
      if (unknown !== undefined) {
        throw refuse(
          `depends on ${show(unknown)}, which is not a field of ${show(feature)}.${suggest(unknown, known)}`,
        );
      }
      addParents(feature, fields === ALL_FIELDS ? known : fields);
    }
  }
  if (parents.size === 0) {
    throw refuse("depends on no upstream field. List its deps, or change a dep's fieldsMapping.");
  }
  return sortedBy(parents.values(), qualifiedName);
}

/** A name that matches no field takes a parent away in silence, and with it the changes that make samples stale. */
export function refuseUnknownMappedFields(spec: FeatureSpec, specOf: (key: string) => FeatureSpec): void {
  for (const dep of spec.deps) {
    const { mapping } = dep.fieldsMapping.toJSON();
    if (mapping.type !== "specific") continue;
    const demand = (names: readonly string[], owner: FeatureSpec): void => {
      const known = owner.fields.map(({ key }) => key);
      const unknown = names.find((name) => !known.includes(name));
      if (unknown === undefined) return;
      throw new MetaxyError(
        "INVALID_DEFINITION",
        `The fieldsMapping of ${show(spec.key)} for ${show(dep.feature)} names ${show(unknown)}, ` +
          `which is not a field of ${show(owner.key)}.${suggest(unknown, known)}`,
      );
    };
    demand(Object.keys(mapping.mapping), spec);
    const upstream = Object.values(mapping.mapping).flatMap((keys) => keys.map((parts) => parts.join("/")));
    demand(upstream, specOf(dep.feature));
  }
}
