/** Decides which of a feature's tables and feature versions a copy moves together. Does no I/O. */
import { BOOLEAN, type Column, findColumn, sameNames } from "../../model/data-type.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { present } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { FEATURE_VERSION, isUserColumn } from "../../model/system-columns.js";
import type { Parsed } from "../../plan/bind.js";
import { type Expr, FALSE, TRUE } from "../../plan/expr.js";
import { grainOf } from "../../plan/grain.js";
import { column, type Plan } from "../../plan/plan.js";
import type { Snapshot } from "../backend.js";
import { FeatureTable, featureShape, freeColumns, type TableShape, typesDiffer } from "../feature-table.js";
import { FIELD_VERSIONS, sideCondition, sideShapes, sideTableNames } from "../side-tables.js";
import type { Expansions } from "./contested-parents.js";

/** Rows of one table that agree in their ID columns and their types. */
export interface TableCopy {
  /** At every feature version, with the ID columns and the types of the wanted ones. */
  readonly source: FeatureTable;
  /** The table as the graph defines it, which may be with other ID columns than the source's. */
  readonly defined: TableShape;
  /** The feature versions that have the source's ID columns, and those of them that are to be copied. */
  readonly versions: readonly string[];
  readonly wanted: readonly string[];
  readonly condition: Expr;
  readonly declared: readonly Column[];
}

export interface ExpansionCopy {
  readonly done: TableCopy;
  readonly retired: TableShape;
  readonly mayBePartial: Expansions["mayBePartial"];
}

/** Tables whose rows arrive together, an input at a time. */
export interface Transfer {
  readonly table: TableCopy;
  /** The side tables that are keyed by `inputs`. A record comes if it meets their condition, or with its input's rows. */
  readonly records: readonly TableCopy[];
  /** The columns that ranges are cut on. Rows that agree in them arrive in one commit. */
  readonly inputs: readonly string[];
  /** Set if an input's rows have IDs of their own. The done markers are among the `records`. */
  readonly expansion?: ExpansionCopy | undefined;
}

export interface CopyScope {
  readonly source: Snapshot;
  readonly destination: Snapshot;
  readonly graph: FeatureGraph;
  readonly withFeatureHistory: boolean;
  readonly hasFallbacks: { readonly source: boolean; readonly destination: boolean };
}

export const hasWantedRows = ({ source, wanted }: TableCopy): boolean =>
  source.storedVersions.some((version) => wanted.includes(version));

export function isAtVersion(rows: Pick<Plan, "columns">, versions: readonly string[]): Expr {
  return { kind: "in", args: [column(rows, FEATURE_VERSION)], values: versions, type: BOOLEAN };
}

export function atVersions(table: FeatureTable, versions: readonly string[]): Expr {
  return table.storedVersions.every((version) => versions.includes(version)) ? TRUE : isAtVersion(table, versions);
}

/** The view of all versions that has the columns which one of them holds, in its types. */
function typedAs(table: FeatureTable, version: string): FeatureTable {
  const unheld = freeColumns(table.info, version).filter((it) => isUserColumn(it) && !table.shape.keys.includes(it));
  return table.withColumns(table.at(version).columns.filter(({ name }) => !unheld.includes(name)));
}

/** A table of the source, and the filters on it. */
class SourceTable {
  readonly all: FeatureTable;
  /** Whether its feature versions have to be copied one by one, since one plan could not hold them all. */
  readonly isMixed: boolean;

  constructor(
    private readonly scope: CopyScope,
    shape: TableShape,
    private readonly bind: (table: FeatureTable) => Expr,
    private readonly declared: readonly Column[] = [],
  ) {
    this.all = new FeatureTable(scope.source, shape, undefined);
    const { all } = this;
    const there = scope.destination.table(shape.name);
    const retypes = [all.info, there].some((it) => it?.columnsAt && all.conflictsWith(it).length > 0);
    this.isMixed = retypes || typesDiffer(all.info) || typesDiffer(there);
  }

  /** The feature versions to copy, by their ID columns. */
  groups(): { keys: readonly string[]; versions: string[]; wanted: string[] }[] {
    const { current } = this.all.shape;
    const groups: { keys: readonly string[]; versions: string[] }[] = [];
    for (const { shape, version } of this.all.partitions(current)) {
      const group = groups.find(({ keys }) => sameNames(keys, shape.keys));
      if (group) group.versions.push(version);
      else groups.push({ keys: shape.keys, versions: [version] });
    }
    const isWanted = (version: string): boolean => this.scope.withFeatureHistory || version === current;
    return groups.map((it) => ({ ...it, wanted: it.versions.filter(isWanted) }));
  }

  copyOf(keys: readonly string[], wanted: readonly string[]): TableCopy {
    const { shape, snapshot } = this.all;
    const keyed = new FeatureTable(snapshot, { ...shape, keys }, undefined);
    const [only, another] = wanted;
    const source = this.isMixed && only !== undefined && !another ? typedAs(keyed, only) : keyed;
    const versions = this.groups().find((it) => sameNames(it.keys, keys))?.versions ?? [];
    const condition = source.adapt(this.bind(keyed), keyed);
    return { source, defined: shape, versions, wanted, condition, declared: this.declared };
  }
}

const inBatches = (versions: readonly string[], apart: boolean): (readonly string[])[] =>
  apart ? versions.map((version) => [version]) : [versions].filter(({ length }) => length > 0);

/** A table's versions on their own, apart from those that are `taken` by another transfer. */
function alone(table: SourceTable, taken: readonly string[] = [], inputs?: readonly string[]): Transfer[] {
  return table.groups().flatMap(({ keys, wanted }) => {
    const left = wanted.filter((version) => !taken.includes(version));
    const cut = inputs?.every((name) => keys.includes(name)) ? inputs : keys;
    return inBatches(left, table.isMixed).map((it) => ({ table: table.copyOf(keys, it), records: [], inputs: cut }));
  });
}

/** The versions at which every table has the ID columns that are defined now. Any other may have had another lineage. */
function versionsAsDefined(own: SourceTable, records: readonly SourceTable[], inputs: readonly string[]): string[] {
  const versionsWith = (definedKeys: boolean): string[] =>
    [own, ...records].flatMap((table) =>
      table
        .groups()
        .flatMap(({ keys, wanted }) => (sameNames(keys, table.all.shape.keys) === definedKeys ? wanted : [])),
    );
  const { info, columns, storedVersions } = own.all;
  const lacksInputs = (version: string): boolean =>
    !inputs.every((name) => findColumn(info?.columnsAt?.(version) ?? columns, name));
  const others = [...versionsWith(false), ...storedVersions.filter(lacksInputs)];
  return [...new Set(versionsWith(true))].filter((version) => !others.includes(version));
}

/** A table without rows at these versions takes the inputs' types from one that has some. */
function withInputTypes(copies: readonly TableCopy[], inputs: readonly string[]): TableCopy[] {
  const typed = present(copies.find(hasWantedRows)).source.columns.filter(({ name }) => inputs.includes(name));
  return copies.map((it) => {
    const rest = it.source.columns.filter(({ name }) => !inputs.includes(name));
    return hasWantedRows(it) ? it : { ...it, source: it.source.withColumns([...typed, ...rest]), condition: FALSE };
  });
}

/** Binds every filter, so a mistake in one is found before the first row is written. */
export function transfersOf(scope: CopyScope, definition: FeatureDefinition, filters: readonly Parsed[]): Transfer[] {
  const { graph, source } = scope;
  const { spec, declaredColumns } = definition;
  const current = graph.featureVersion(definition);
  const bind = (table: FeatureTable): Expr => (table.hasRows ? table.bind(filters) : FALSE);
  const own = new SourceTable(scope, featureShape(definition, current), bind, declaredColumns);
  // Another project's feature may come without its deps, which say what its inputs are.
  const hasSides = sideTableNames(spec.tableName).some((name) => source.table(name));
  if (!hasSides && !spec.deps.every(({ feature }) => graph.has(feature))) return alone(own);

  const shapes = sideShapes(graph, spec);
  const { compared, expands } = grainOf(graph, spec);
  // In the order in which the rows are sorted, so that a range skips the most.
  const inputs = [...new Set([...spec.idColumns.filter((name) => compared.includes(name)), ...compared])];
  const hasOwnIds = spec.idColumns.some((name) => !inputs.includes(name));
  // Without expansion lineage, only `materialize` replaces an input's rows. Those that users write themselves add up.
  const isMaterialized = (side: "source" | "destination", wanted: readonly string[]): boolean =>
    wanted.some((version) => new FeatureTable(scope[side], FIELD_VERSIONS, version).hasRows);
  // Evictions are about the source's own outside system, and only its commit order gives them their meaning.
  const sides = Object.values(shapes)
    .filter((shape) => shape !== shapes.evicted)
    .map((shape) => new SourceTable(scope, { ...shape, current }, (it) => sideCondition(it, filters) ?? FALSE));
  const records = sides.filter(
    ({ all }) => all.shape.name !== shapes.retired.name && sameNames(all.shape.keys, inputs),
  );
  const versions = versionsAsDefined(own, records, inputs);
  const isMixed = [own, ...records].some((it) => it.isMixed || it.all.conflictsWith(own.all).length > 0);

  const together = inBatches(versions, isMixed).map((wanted): Transfer => {
    const copies = [own, ...records].map((it) => it.copyOf(it.all.shape.keys, wanted));
    const [table, ...others] = withInputTypes(copies, inputs);
    const replaces =
      expands || (hasOwnIds && (isMaterialized("source", wanted) || isMaterialized("destination", wanted)));
    // `materialize` writes all of a parent's children. A user who reads them from a fallback may write just one.
    const isPartial = (side: "source" | "destination"): boolean =>
      scope.hasFallbacks[side] && !isMaterialized(side, wanted);
    const mayBePartial = { source: isPartial("source"), destination: isPartial("destination") };
    const done = replaces ? others.find(({ defined }) => defined.name === shapes.done.name) : undefined;
    return {
      table: present(table),
      records: others.filter((it) => it === done || hasWantedRows(it)),
      inputs,
      expansion: done && { done, retired: shapes.retired, mayBePartial },
    };
  });
  const rest = sides.flatMap((it) => alone(it, records.includes(it) ? versions : []));
  return [...alone(own, versions, inputs), ...together, ...rest];
}

/** What the features' versions were made of, without which no field of a copied row could be reused after a bump. */
export function fieldVersionTransfers(scope: CopyScope, features: readonly string[]): Transfer[] {
  const source = new FeatureTable(scope.source, FIELD_VERSIONS, undefined);
  const versions = source.storedVersions;
  const current = scope.withFeatureHistory ? versions : features.map((key) => scope.graph.featureVersion(key));
  const wanted = versions.filter((version) => current.includes(version));
  if (wanted.length === 0 || features.length === 0) return [];
  const condition: Expr = { kind: "in", args: [column(source, "feature_key")], values: features, type: BOOLEAN };
  const table = { source, defined: FIELD_VERSIONS, versions, wanted, condition, declared: [] };
  return [{ table, records: [], inputs: FIELD_VERSIONS.keys }];
}
