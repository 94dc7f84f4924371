import { z } from "zod";
import type { Relation } from "../engine/relation.js";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import type { RowRules } from "../frame/load-objects.js";
import { loadRows, type Rows } from "../frame/load-rows.js";
import { changingColumns, TargetFeature } from "../frame/stored-values.js";
import { check, options, unchecked } from "../model/arguments.js";
import { type Column, findColumn } from "../model/data-type.js";
import { accepts } from "../model/declared-columns.js";
import type { FeatureDefinition } from "../model/definition.js";
import { MetaxyError } from "../model/errors.js";
import { renamed } from "../model/feature-dep.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import { entriesByFeature } from "../model/keys.js";
import type { FeatureSpec } from "../model/spec.js";
import { isUserColumn, POSITION } from "../model/system-columns.js";
import { firstRepeated, show } from "../model/text.js";
import { nowMicros } from "../model/timestamp.js";
import { isNull, ref } from "../plan/expr.js";
import { type Fault, idFaults, type Stamp, versionFaults, withStamp, withVersions } from "../plan/given-rows.js";
import { empty, hasColumn, type Plan, union } from "../plan/plan.js";
import { evolve, fitRows, retyped } from "../plan/schema-change.js";
import type { Append, Change, Snapshot } from "./backend.js";
import { type ChangePart, combine } from "./change-parts.js";
import { commitRows } from "./commit-rows.js";
import type { StoreContext } from "./context.js";
import { refuseFaults } from "./faults.js";
import { featureShape, freeColumns, keysByVersion, storedColumns } from "./feature-table.js";
import { Operation } from "./operation.js";
import { loadParents, replacingChildren } from "./replace-children.js";

/** What `writeMulti` takes. */
export interface WriteMultiOptions extends CallOptions {
  /** Recorded in each row. By default, the store's. */
  readonly materializationId?: string | undefined;
  /** Keep the feature version and the project version of rows that have both. */
  readonly preserveFeatureVersion?: boolean | undefined;
  /** A write with the key of an earlier one adds nothing. Keys are remembered for 30 days. */
  readonly idempotencyKey?: string | undefined;
}

/** What `write` takes. */
export interface WriteOptions extends WriteMultiOptions {
  /**
   * For an expansion: the parents, as `resolveUpdate` returned them, whose children these rows are. Their other children
   * are deleted in the same commit, and a parent without children is marked as done.
   */
  readonly replaceChildren?: Rows<object> | undefined;
}

/** What a write did. */
export interface WriteResult {
  /** Pass it as `asOf` to see the store just after this write. */
  readonly commit: number;
  /** How many rows were added: none if the idempotency key had been used. */
  readonly rows: number;
}

const multiShape = {
  ...callShape,
  materializationId: z.string().optional(),
  preserveFeatureVersion: z.boolean().default(false),
  idempotencyKey: z.string().min(1).max(1000).optional(),
};
const multiForm = options(multiShape);
const writeForm = options({ ...multiShape, replaceChildren: unchecked<Rows<object>>() });

/** One feature's rows, loaded and checked against its schemas. */
export interface Batch {
  readonly definition: FeatureDefinition;
  /** Has a `POSITION`. */
  readonly rows: Plan;
  readonly count: number;
  readonly parents?: Relation | undefined;
  /** For rows that were made from stored ones. */
  readonly stillHolds?: Change["stillHolds"];
}

const actionOn = ({ key }: FeatureDefinition): string => `Cannot write to ${show(key)}`;

/** The types that a feature's undeclared columns are likely to have: as stored, or as they come from upstream. */
export function knownColumns(graph: FeatureGraph, { spec }: FeatureDefinition, snapshot: Snapshot): Column[] {
  const storedBy = (feature: FeatureSpec): readonly Column[] =>
    storedColumns(snapshot.table(feature.tableName), graph.featureVersion(feature));
  const upstream = spec.deps.flatMap((dep) => {
    const input = graph.get(dep.feature);
    const columns = [...input.declaredColumns, ...storedBy(input.spec)];
    return columns.map(({ name, type }) => ({ name: renamed(dep, name), type }));
  });
  return [...storedBy(spec), ...upstream].filter(({ name }) => isUserColumn(name));
}

/** The tables whose versions `writeRules` may ask for, to recognize an export of a feature's earlier rows. */
export const tablesForRules = (definitions: readonly FeatureDefinition[]): string[] =>
  definitions.filter((it) => changingColumns(it.declaredColumns).length > 0).map(({ spec }) => spec.tableName);

export function writeRules(graph: FeatureGraph, definition: FeatureDefinition, snapshot: Snapshot): RowRules {
  return {
    action: actionOn(definition),
    declared: definition.declaredColumns,
    known: knownColumns(graph, definition, snapshot),
    spec: definition.spec,
    target: new TargetFeature(
      definition.spec,
      graph,
      (version) => snapshot.table(definition.spec.tableName)?.versions.has(version) ?? false,
    ),
  };
}

/** Rows that came as columns have not met their schemas value by value. */
function nullFaults(rows: Plan, { declaredColumns }: FeatureDefinition): Fault[] {
  return declaredColumns
    .filter(
      ({ name, type, schema }) =>
        hasColumn(rows, name) && type.kind !== "json" && !accepts(schema, null) && !accepts(schema, undefined),
    )
    .map((it) => ({
      column: it.name,
      when: isNull(ref(it)),
      problem: "it is null. Give it a value, or make its schema nullable.",
    }));
}

/** The rows as they will be stored, or an error that names the first that cannot be. */
export async function prepare(
  { store, snapshot }: Operation,
  { definition, rows }: Batch,
  stamp: Stamp,
  pending: readonly Column[] = [],
): Promise<Plan> {
  const { spec, declaredColumns: declared } = definition;
  const action = actionOn(definition);
  const faults = [
    ...idFaults(rows, spec.idColumns, action),
    ...versionFaults(rows, spec, action),
    ...nullFaults(rows, definition),
  ];
  const info = snapshot.table(spec.tableName);
  const table = {
    stored: storedColumns(info, stamp.featureVersion),
    // Rows that keep their feature versions meet the types of those at the commit.
    free: freeColumns(info, stamp.preserveVersions ? undefined : stamp.featureVersion),
    policy: store.settings.onSchemaChange,
    action,
  };
  const stored = info || pending.length > 0 ? evolve(retyped(table, pending), pending, action) : undefined;
  const free = table.free.filter((name) => (findColumn(pending, name)?.type.kind ?? "null") === "null");
  const fit = stored ? fitRows(rows, { ...table, stored, free, declared, ids: spec.idColumns }) : { rows, faults: [] };
  await refuseFaults(snapshot, rows, [...faults, ...fit.faults], action);
  // Zero rows bring no columns, not even their IDs.
  const absent = featureShape(definition).columns.filter(
    ({ name }) => (stored ? spec.idColumns.includes(name) : isUserColumn(name)) && !hasColumn(rows, name),
  );
  return withStamp(withVersions(union([fit.rows, empty(absent)]), spec, store.backend.hash, true), stamp);
}

/** Refuses a batch as a write would, after one with the `pending` columns. Resolves to the columns it would store. */
export async function checkBatch(
  operation: Operation,
  batch: Batch,
  pending: readonly Column[],
  graph = operation.store.graph(),
): Promise<Column[]> {
  const stamp = {
    featureVersion: graph.featureVersion(batch.definition),
    projectVersion: "",
    preserveVersions: false,
    materializationId: null,
    micros: 0n,
  };
  return (await prepare(operation, batch, stamp, pending)).columns.filter(({ name }) => name !== POSITION);
}

export function stampOf(
  { store }: Operation,
  graph: FeatureGraph,
  spec: FeatureSpec,
  settings: WriteMultiOptions,
  micros = nowMicros(),
): Stamp {
  return {
    featureVersion: graph.featureVersion(spec),
    projectVersion: graph.projectVersionFor(spec),
    preserveVersions: settings.preserveFeatureVersion ?? false,
    materializationId: settings.materializationId ?? store.settings.materializationId ?? null,
    micros,
  };
}

/** Rows that keep an earlier feature version do not change what tells its samples apart. */
async function keysOfOtherVersions(
  operation: Operation,
  { definition, rows }: Batch,
  { featureVersion }: Stamp,
): Promise<Append["keysByVersion"]> {
  const { table } = await operation.locate(definition, undefined, false);
  const partitions = table.partitions(featureVersion);
  return keysByVersion(partitions.filter(({ shape }) => shape.keys.every((name) => hasColumn(rows, name))));
}

/** Commits loaded batches, or resolves to undefined if the rows that they replace or were made from changed meanwhile. */
export async function commitBatches(
  operation: Operation,
  graph: FeatureGraph,
  batches: readonly Batch[],
  settings: WriteMultiOptions,
  records: readonly Append[] = [],
): Promise<WriteResult | undefined> {
  const micros = nowMicros();
  const parts: ChangePart[] = [];
  for (const batch of batches) {
    const { spec } = batch.definition;
    const stamp = stampOf(operation, graph, spec, settings, micros);
    const rows = await prepare(operation, batch, stamp);
    const replacing =
      batch.parents && (await replacingChildren(operation, graph, { ...batch, rows }, batch.parents, stamp));
    const others = stamp.preserveVersions ? await keysOfOtherVersions(operation, batch, stamp) : undefined;
    const appends = [{ table: spec.tableName, keys: spec.idColumns, keysByVersion: others, rows }];
    parts.push(replacing ?? { appends }, { appends: [], stillHolds: batch.stillHolds });
  }
  const committed = await commitRows(operation, {
    ...combine([...parts, { appends: records }]),
    idempotencyKey: settings.idempotencyKey,
  });
  const rows = batches.reduce((total, { count }) => total + count, 0);
  return committed && { commit: committed.commit, rows: committed.repeated ? 0 : rows };
}

/** A caller may empty its buffer as soon as the call returns, before the rows are read. */
const asItIsNow = <Given>(rows: Given): Given => (Array.isArray(rows) ? (rows.slice() as Given) : rows);

async function writeAll(
  store: StoreContext,
  entries: readonly (readonly [FeatureRef, unknown])[],
  settings: WriteOptions,
): Promise<WriteResult> {
  store.requireWritable();
  const graph = store.graph();
  const taken = entries.map(([feature, rows]) => ({ feature, rows: asItIsNow(rows) }));
  const replaceChildren = asItIsNow(settings.replaceChildren);
  await store.syncFor(
    taken.map(({ feature }) => feature),
    callOptionsIn(settings),
  );
  const given = taken.map(({ feature, rows }) => ({ definition: graph.get(feature), rows }));
  const [twice] = firstRepeated(given, ({ definition }) => definition.key) ?? [];
  if (twice)
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `${actionOn(twice.definition)}: it is listed twice. Give its rows together.`,
    );
  const request = {
    ...callOptionsIn(settings),
    operation: "write",
    subject: given.map(({ definition }) => definition.key).join(", "),
    tables:
      replaceChildren === undefined
        ? tablesForRules(given.map(({ definition }) => definition))
        : given.map(({ definition }) => definition.spec.tableName),
  };
  return Operation.run(store, request, async (operation) => {
    const batches: Batch[] = [];
    for (const { definition, rows } of given) {
      const rules = writeRules(graph, definition, operation.snapshot);
      const parents =
        replaceChildren === undefined
          ? undefined
          : await loadParents(operation, graph, definition, { ...settings, replaceChildren });
      const loaded = operation.hold(await loadRows(rows, rules, operation.options));
      batches.push({ definition, rows: loaded.positioned, count: loaded.rows, parents });
    }
    const attempt = (on: Operation): Promise<WriteResult | undefined> => commitBatches(on, graph, batches, settings);
    return (await attempt(operation)) ?? Operation.retry(store, request, attempt);
  });
}

export async function write(
  store: StoreContext,
  feature: FeatureRef,
  rows: unknown,
  given: unknown,
): Promise<WriteResult> {
  return writeAll(store, [[feature, rows]], check(writeForm, given, "options of write"));
}

export async function writeMulti(store: StoreContext, rows: unknown, given: unknown): Promise<WriteResult> {
  return writeAll(
    store,
    entriesByFeature(rows, "rows of writeMulti"),
    check(multiForm, given, "options of writeMulti"),
  );
}
