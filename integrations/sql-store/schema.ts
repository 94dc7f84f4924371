/** The tables that features' declared columns call for, and how the live database differs from them. */
import type { CallOptions } from "../../src/frame/call-options.js";
import { type Column, describeType, findColumn, sameType, widen } from "../../src/model/data-type.js";
import type { FeatureDefinition } from "../../src/model/definition.js";
import { MetaxyError } from "../../src/model/errors.js";
import { renamed } from "../../src/model/feature-dep.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import { SYSTEM_TABLE_PREFIX } from "../../src/model/keys.js";
import { isUserColumn } from "../../src/model/system-columns.js";
import { show } from "../../src/model/text.js";
import { featureShape, type TableShape } from "../../src/store/feature-table.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { notAllowed } from "../../src/store/profiles/profile.js";
import { sideShapes } from "../../src/store/side-tables.js";
import { SqlBackend } from "./backend.js";
import { Catalog } from "./catalog.js";
import type { SchemaStep, SqlSession, SqlTable, TableSpec } from "./driver.js";
import { growthOf, samplesTable } from "./layout.js";
import { HORIZONS_LOG, logTable, PUSHED_LOG, WRITES_LOG } from "./logs.js";
import { roundsValues } from "./rounding.js";
import { type Site, withSession } from "./site.js";

export interface WantedSchema {
  readonly tables: readonly TableSpec[];
  /** The features that have no table here, since they declare no columns. */
  readonly undeclared: readonly string[];
}

export interface SchemaChange {
  readonly table: string;
  readonly kind: SchemaStep["kind"];
  readonly column: string | undefined;
  /** For people. */
  readonly description: string;
  /** Whether it can lose stored values. Such a change is never made for the user. */
  readonly destructive: boolean;
  readonly statements: readonly string[];
}

interface Difference {
  readonly step: SchemaStep;
  readonly destructive: boolean;
}

/** `place` names a native store, or what would be one. */
export const noSchemaIn = (place: string): MetaxyError =>
  new MetaxyError(
    "UNSUPPORTED_OPERATION",
    `There is no schema to manage in ${place}: a native store's tables follow what is written. ` +
      "Name a DuckDB or ClickHouse store with --store.",
  );

function siteOf({ context }: MetadataStore): Site {
  const { profile } = context.settings;
  if (profile) throw notAllowed(profile, "manage the schema", "that works on the database directly");
  if (context.backend instanceof SqlBackend) return context.backend.site;
  throw noSchemaIn(context.display);
}

/** A side table's keys have the types that the feature, or else an upstream, declares for them. */
function typedSideShapes(graph: FeatureGraph, { spec, declaredColumns }: FeatureDefinition): TableShape[] {
  const upstream = spec.deps.flatMap((dep) =>
    graph.get(dep.feature).declaredColumns.map(({ name, type }): Column => ({ name: renamed(dep, name), type })),
  );
  const typed = (it: Column): Column => ({
    name: it.name,
    type: (findColumn([...declaredColumns, ...upstream], it.name) ?? it).type,
  });
  return Object.values(sideShapes(graph, spec)).map((shape: TableShape) => ({
    ...shape,
    columns: shape.columns.map(typed),
  }));
}

/** `pushed` adds the table of `metaxy push`, and `internal` those that a store otherwise creates when it needs them. */
export function wantedSchema(
  store: MetadataStore,
  features: readonly string[],
  { pushed = false, internal = false } = {},
): WantedSchema {
  const { tablePrefix } = siteOf(store);
  const { graph } = store;
  const definitions = [...new Set(features)].map((key) => graph.get(key));
  const declares = ({ declaredColumns }: FeatureDefinition): boolean => declaredColumns.length > 0;
  const shapes = definitions
    .filter(declares)
    .flatMap((it) => [featureShape(it), ...(internal ? typedSideShapes(graph, it) : [])]);
  const logs = [...(pushed ? [PUSHED_LOG] : []), ...(internal ? [WRITES_LOG, HORIZONS_LOG] : [])];
  return {
    tables: [
      ...shapes.map(({ name, keys, columns }) => samplesTable(tablePrefix, name, keys, columns)),
      ...logs.map((log) => logTable(tablePrefix, log)),
    ],
    undeclared: definitions.filter((it) => !declares(it)).map(({ key }) => key),
  };
}

/** The changes that would leave a user's columns just as they are declared, at the cost of stored values. */
function lossesOf(table: SqlTable, wanted: TableSpec): SchemaStep[] {
  if (wanted.bareName.startsWith(SYSTEM_TABLE_PREFIX)) return [];
  return table.columns.flatMap((from): SchemaStep[] => {
    const column = findColumn(wanted.columns, from.name);
    if (!isUserColumn(from.name)) return [];
    if (!column) return [{ kind: "drop_column", table, column: from }];
    const both = widen(column.type, from.type);
    return both && !sameType(both, column.type) ? [{ kind: "change_column", table, from, column }] : [];
  });
}

function differencesOf(site: Site, table: SqlTable | undefined, wanted: TableSpec): Difference[] {
  const { steps, conflicts } = growthOf(table, wanted, site.driver);
  const losses = table
    ? [...lossesOf(table, wanted), ...conflicts.map((it) => ({ kind: "change_column", table, ...it }) as const)]
    : [];
  return [
    ...steps.map((step) => ({ step, destructive: false })),
    ...losses.map((step) => ({ step, destructive: true })),
  ];
}

function describeStep(step: SchemaStep): string {
  const table = show(step.table.name);
  if (!("column" in step)) return `${step.kind === "create_table" ? "create" : "drop"} the table ${table}`;
  const [column, type] = [show(step.column.name), describeType(step.column.type)];
  if (step.kind === "add_column") return `add the column ${column} (${type}) to ${table}`;
  if (step.kind === "drop_column") return `drop the column ${column} of ${table}, which is not declared`;
  return sameType(step.from.type, step.column.type)
    ? `update the comment on the column ${column} of ${table}`
    : `change the column ${column} of ${table} from ${describeType(step.from.type)} to ${type}`;
}

function changeOf({ driver }: Site, { step, destructive }: Difference): SchemaChange {
  return {
    table: step.table.name,
    kind: step.kind,
    column: "column" in step ? step.column.name : undefined,
    description: describeStep(step),
    destructive,
    statements: driver.statements(step),
  };
}

async function differencesIn(site: Site, session: SqlSession, tables: readonly TableSpec[]): Promise<Difference[]> {
  const catalog = await Catalog.read(session, site.tablePrefix);
  const found = tables.flatMap((wanted) => differencesOf(site, catalog.find(wanted.bareName), wanted));
  const differences: Difference[] = [];
  for (const { step, destructive } of found)
    differences.push({ step, destructive: destructive || (await roundsValues(session, step)) });
  return differences;
}

/** What creates the tables in an empty database. The store's own is not asked. */
export function schemaFromScratch(store: MetadataStore, tables: readonly TableSpec[]): SchemaChange[] {
  const site = siteOf(store);
  return tables.flatMap((wanted) => differencesOf(site, undefined, wanted)).map((it) => changeOf(site, it));
}

export async function diffSchema(
  store: MetadataStore,
  tables: readonly TableSpec[],
  call: CallOptions,
): Promise<SchemaChange[]> {
  const site = siteOf(store);
  const differences = await store.context.track(() =>
    withSession(site, call, (session) => differencesIn(site, session, tables)),
  );
  return differences.map((it) => changeOf(site, it));
}

/** Resolves to every change: those that were made, and the destructive ones, which were not. */
export async function applySchema(
  store: MetadataStore,
  tables: readonly TableSpec[],
  call: CallOptions,
): Promise<SchemaChange[]> {
  const site = siteOf(store);
  store.context.requireWritable();
  const apply = async (session: SqlSession): Promise<SchemaChange[]> => {
    const differences = await differencesIn(site, session, tables);
    const alter = async (within: SqlSession): Promise<void> => {
      for (const { step, destructive } of differences) if (!destructive) await within.alter(step);
    };
    site.queue.announce(new Map());
    await (session.transaction ? session.transaction(alter) : alter(session));
    return differences.map((it) => changeOf(site, it));
  };
  return store.context.track(() => site.queue.inTurn(() => withSession(site, call, apply)));
}
