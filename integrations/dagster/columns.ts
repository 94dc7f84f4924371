/** What the definitions say about a feature's columns: their types, where they come from, and which can partition it. */
import { columnDescription, ownColumns } from "../../src/json/columns.js";
import { isPlainObject } from "../../src/model/arguments.js";
import { describeType, findColumn } from "../../src/model/data-type.js";
import { accepts } from "../../src/model/declared-columns.js";
import type { FeatureDefinition } from "../../src/model/definition.js";
import { renamed } from "../../src/model/feature-dep.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import { DELETED_AT, MATERIALIZATION_ID, systemColumns, VERSION_COLUMNS } from "../../src/model/system-columns.js";
import { type DepGrain, grainOf } from "../../src/plan/grain.js";
import { structKeysOf } from "../../src/plan/recipe.js";

export interface ColumnDescription {
  readonly name: string;
  readonly type: string;
  readonly nullable: boolean;
  readonly description: string | null;
}

/** A column of another feature. */
export interface Origin {
  readonly feature: string;
  readonly column: string;
}

/** Another project's feature has only its JSON Schema. */
function jsonTypes(property: unknown): string[] {
  if (!isPlainObject(property)) return [];
  if (Array.isArray(property.anyOf)) return property.anyOf.flatMap(jsonTypes);
  return [property.type].flat().filter((it) => typeof it === "string");
}

function describeColumn(feature: FeatureDefinition, name: string): ColumnDescription {
  const { declaredColumns, featureSchema, spec } = feature;
  const property = isPlainObject(featureSchema.properties) ? featureSchema.properties[name] : undefined;
  const description = columnDescription(feature, name) ?? null;
  const declared = findColumn(declaredColumns, name);
  const types = jsonTypes(property);
  const type = declared ? describeType(declared.type) : types.filter((it) => it !== "null").join(" | ") || "unknown";
  const takesNull = declared
    ? accepts(declared.schema, null) || accepts(declared.schema, undefined)
    : types.includes("null");
  return { name, type, nullable: takesNull && !spec.idColumns.includes(name), description };
}

export function columnSchema(definition: FeatureDefinition): ColumnDescription[] {
  const system = systemColumns(structKeysOf(definition.spec)).map(({ name, type }) => ({
    name,
    type: describeType(type),
    nullable: name === DELETED_AT || name === MATERIALIZATION_ID,
    description: null,
  }));
  return [...ownColumns(definition).map((name) => describeColumn(definition, name)), ...system];
}

/** The upstream column that a dep delivers under this name. */
function delivered(graph: FeatureGraph, { dep, keys }: DepGrain, name: string): Origin[] {
  if (dep.select && !dep.select.includes(name) && !keys.includes(name)) return [];
  const known = [...Object.keys(dep.rename ?? {}), ...ownColumns(graph.get(dep.feature)), ...keys];
  const column = known.find((it) => renamed(dep, it) === name);
  return column === undefined ? [] : [{ feature: dep.feature, column }];
}

/** Fields are not columns, but where both ends of a field dep are named like a column, they stand for it. */
function throughFields(graph: FeatureGraph, { key, spec }: FeatureDefinition, name: string): Origin[] {
  if (!spec.fields.some((field) => field.key === name)) return [];
  return graph
    .parentFields(key, name)
    .filter(({ feature, field }) => ownColumns(graph.get(feature)).includes(field))
    .map(({ feature, field }) => ({ feature, column: field }));
}

/** The upstream columns that each column comes from. Those with none are left out. */
export function columnLineage(graph: FeatureGraph, definition: FeatureDefinition): Record<string, Origin[]> {
  const { deps, compared } = grainOf(graph, definition.spec);
  const lineage = [...new Set([...ownColumns(definition), ...compared])].map((name): [string, Origin[]] => {
    const origins = [...deps.flatMap((dep) => delivered(graph, dep, name)), ...throughFields(graph, definition, name)];
    return [name, [...new Map(origins.map((it) => [`${it.feature} ${it.column}`, it])).values()]];
  });
  for (const column of VERSION_COLUMNS)
    lineage.push([column, deps.map(({ dep }) => ({ feature: dep.feature, column }))]);
  return Object.fromEntries(lineage.filter(([, origins]) => origins.length > 0));
}

/**
 * The upstream columns to filter so that a run sees one partition's inputs, each of them whole. Undefined if there is no way.
 *
 * Filtering on what a dep is joined or grouped by is always safe. Any other column would cut a group short, or make an
 * optional input look absent.
 */
export function partitionOrigins(graph: FeatureGraph, { spec }: FeatureDefinition, name: string): Origin[] | undefined {
  const { deps } = grainOf(graph, spec);
  const isWhole = ({ dep, inputIds }: DepGrain): boolean =>
    inputIds.includes(name) || (!dep.optional && dep.lineage.kind !== "aggregation");
  const filtered = deps.filter((it) => isWhole(it) && delivered(graph, it, name).length > 0);
  const narrows = filtered.length === deps.length || filtered.some(({ dep }) => !dep.optional);
  return narrows ? filtered.flatMap((it) => delivered(graph, it, name)) : undefined;
}
