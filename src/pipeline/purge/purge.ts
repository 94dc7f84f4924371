import { z } from "zod";
import { countOf, embeddedExecutor, rowsOf } from "../../engine/executor.js";
import { type CallOptions, callOptionsIn, callShape } from "../../frame/call-options.js";
import { check, options } from "../../model/arguments.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { MetaxyError, present } from "../../model/errors.js";
import type { Row, UntypedRow } from "../../model/feature-types.js";
import type { FeatureRef } from "../../model/keys.js";
import { COMMIT, FEATURE_VERSION, POSITION } from "../../model/system-columns.js";
import { show, showAll } from "../../model/text.js";
import type { Parsed } from "../../plan/bind.js";
import { columnsIn, type Expr } from "../../plan/expr.js";
import { type Filters, parseFilters } from "../../plan/filter.js";
import { originalName } from "../../plan/grain.js";
import { distinct, isEmpty, limit, match, type Plan, select } from "../../plan/plan.js";
import type { Erasure, Snapshot } from "../../store/backend.js";
import type { StoreContext } from "../../store/context.js";
import { EVERY_ROW, FeatureTable } from "../../store/feature-table.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { Operation } from "../../store/operation.js";
import { refuseUnconvertible } from "../../store/unconvertible.js";
import { requireStore } from "../materialize/materialize.js";
import { atVersions, type Doomed, rowColumns } from "./doomed.js";
import { groupMarkers } from "./group-markers.js";
import { type Heir, Lineage } from "./lineage.js";
import { type Finding, Trail } from "./trail.js";

/** What `purge` takes. */
export interface PurgeOptions<Row = UntypedRow> extends CallOptions {
  /** A sample goes if any row that it ever had meets them all. `[]` means every sample. */
  readonly filters: Filters<Row>;
  /** Only count. */
  readonly dryRun?: boolean | undefined;
}

/** What a purge erased from one feature, or would erase. */
export interface PurgedFeature {
  readonly feature: string;
  /** The samples that lose rows. */
  readonly samples: number;
  /** Stored rows, of all feature versions and all history. */
  readonly rows: number;
  /** Done markers, and what else `materialize` recorded about the samples. */
  readonly records: number;
  /** The groups that lose a member but keep others. Their rows are erased, and they are stale. */
  readonly staleGroups: number;
}

/** What `purge` did, or would do. */
export interface PurgeResult {
  readonly dryRun: boolean;
  readonly rows: number;
  /** The feature, then every one that may derive from it. */
  readonly features: readonly PurgedFeature[];
  /** What the purge could not reach. */
  readonly warnings: readonly string[];
}

const purgeForm = options({
  ...callShape,
  filters: z.custom((filters) => filters !== undefined, "Say which samples to erase. To erase every one, pass []."),
  dryRun: z.boolean().default(false),
});

async function refuseFallback(
  operation: Operation,
  definition: FeatureDefinition,
  filters: readonly Parsed[],
): Promise<void> {
  const { store, table } = await operation.locate(definition, operation.store.graph().featureVersion(definition));
  if (store === operation.store || !table.hasRows) return;
  if ((await countOf(table.snapshot, limit(table.rows({ ...EVERY_ROW, condition: table.bind(filters) }), 1))) === 0)
    return;
  throw new MetaxyError(
    "ROWS_IN_FALLBACK",
    `Cannot purge ${show(definition.key)}: its rows are in a fallback, ${store.display}. Purge that store first, then ` +
      "this one with a filter on their IDs.",
  );
}

/**
 * The first heir. If this store has no table of it, a filter could not tell its columns' types and would match nothing,
 * so they are taken from a fallback, or from the rows that derive from it.
 */
async function withKnownColumns(
  operation: Operation,
  definition: FeatureDefinition,
  heirs: readonly Heir[],
): Promise<Heir> {
  const start = present(heirs[0]);
  const { table } = await operation.locate(definition, undefined);
  const inherited = heirs.flatMap(({ shape, links }) => {
    const stored = table.hasRows ? [] : (operation.snapshot.table(shape.name)?.columns ?? []);
    return links
      .filter(({ dep }) => dep.feature === start.key)
      .flatMap(({ dep, tie }) =>
        stored
          .filter(({ name }) => tie.includes(name))
          .map(({ name, type }) => ({ name: originalName(dep, name), type })),
      );
  });
  return { ...start, shape: { ...start.shape, columns: [...table.columns, ...inherited] } };
}

async function refuseUntraceable(findings: readonly Finding[], condition: Expr): Promise<void> {
  const links = findings.flatMap(({ heir }) => heir.links);
  for (const [index, { heir, own }] of findings.entries()) {
    const ties = links.flatMap(({ dep, tie }) =>
      dep.feature === heir.key ? tie.map((it) => originalName(dep, it)) : [],
    );
    const names = [...ties, ...(index === 0 ? columnsIn(condition) : [])];
    const erased = (it: FeatureTable): Plan =>
      match("semi", it.scan(EVERY_ROW), own.marks.plan, [FEATURE_VERSION, COMMIT, POSITION]);
    await refuseUnconvertible(own.table, [...heir.shape.keys, ...names], erased, `Cannot purge ${show(heir.key)}`);
  }
}

async function erasuresOf(operation: Operation, { table }: Doomed, marks: Plan): Promise<Erasure[]> {
  const { name, keys } = table.shape;
  const versions = await rowsOf(embeddedExecutor(operation.request.signal), distinct(marks, [FEATURE_VERSION]));
  return versions
    .map((row) => String(row[FEATURE_VERSION]))
    .map((version) => ({
      table: name,
      version,
      keys,
      rows: select(atVersions(marks, [version]), [...keys, COMMIT, POSITION]),
    }));
}

/** What derives from a row goes before it, and the rows that meet the filter last, so a purge can always start over. */
async function erasuresInOrder(
  operation: Operation,
  findings: readonly Finding[],
  condition: Expr,
): Promise<Erasure[]> {
  const erasures: Erasure[] = [];
  for (const [index, { own, sides }] of [...findings.entries()].reverse()) {
    for (const side of sides) erasures.push(...(await erasuresOf(operation, side, side.marks.plan)));
    const names = rowColumns(own.table);
    const named =
      index === 0 && (await operation.materialize(select(own.table.scan({ ...EVERY_ROW, condition }), names)));
    const steps = named ? [match("anti", own.marks.plan, named.plan, names, true), named.plan] : [own.marks.plan];
    for (const marks of steps) erasures.push(...(await erasuresOf(operation, own, marks)));
  }
  return erasures;
}

/** Whether no row was removed since the findings were made, and none was added that they would have had. */
async function stillHold(findings: readonly Finding[], now: Snapshot): Promise<boolean> {
  for (const { own, sides, suspects } of findings) {
    for (const { table, marks } of [own, ...sides]) {
      const [since, current] = [table.snapshot.commit, table.in(now)];
      const change = current.changeSince(since);
      if (change === "rewritten") return false;
      if (change === "none") continue;
      const added = current.scan({ ...EVERY_ROW, since });
      for (const rows of [...suspects(current, added), match("semi", added, marks.plan, table.shape.keys)])
        if (!isEmpty(rows) && (await countOf(now, limit(rows, 1))) > 0) return false;
    }
  }
  return true;
}

async function report(operation: Operation, { heir, own, sides, staleGroups }: Finding): Promise<PurgedFeature> {
  return {
    feature: heir.key,
    samples: await countOf(embeddedExecutor(operation.request.signal), distinct(own.marks.plan, heir.shape.keys)),
    rows: own.count,
    records: sides.reduce((sum, { count }) => sum + count, 0),
    staleGroups: staleGroups?.rows ?? 0,
  };
}

async function erase(operation: Operation, findings: readonly Finding[], condition: Expr): Promise<boolean> {
  const graph = operation.store.graph();
  const committed = await operation.snapshot.apply({
    appends: findings.flatMap(({ heir, staleGroups }) =>
      staleGroups?.rows ? [groupMarkers(graph, graph.get(heir.key).spec, staleGroups)] : [],
    ),
    erasures: await erasuresInOrder(operation, findings, condition),
    stillHolds: (now) => stillHold(findings, now),
  });
  return committed !== undefined;
}

const unexplainedWarning = (table: string): string =>
  `The table ${show(table)} belongs to no feature of the graph or of any push, so it was not searched. ` +
  "If it may hold derived rows, load its feature and purge again, or drop it.";

/** Only a member's own rows say which groups it was in. */
function untracedGroups(heirs: readonly Heir[], [start]: readonly PurgedFeature[]): string[] {
  const grouping = heirs.filter(({ links }) => links.some(({ dep }) => dep.lineage.kind === "aggregation"));
  if (!start || start.rows > 0 || grouping.length === 0) return [];
  return [
    `No row of ${show(start.feature)} matches, so nothing says which groups the samples were in. If their rows were ` +
      `removed other than by a purge of this store, purge those groups in ${showAll(grouping.map(({ key }) => key))}.`,
  ];
}

/** Runs even if nothing matched, which is how a purge that was cut short gets finished. */
async function scrub(store: StoreContext, heirs: readonly Heir[], call: CallOptions): Promise<void> {
  const tables = heirs.flatMap(({ shape, sides }) => [shape, ...Object.values(sides)].map(({ name }) => name));
  try {
    await store.backend.upkeep.scrub?.(tables, store.scheduled(call));
  } catch (cause) {
    if (!(cause instanceof MetaxyError)) throw cause;
    const problem = `The rows are erased, but traces of them are left in ${store.display}: ${cause.message}`;
    throw new MetaxyError(cause.code, `${problem} Then run the purge again.`, { cause });
  }
}

/**
 * Erases samples and all that derives from them, in every feature version and all history. It cannot be undone.
 *
 * If it fails or is interrupted, run it again. Fallback stores and backups are not touched.
 */
export async function purge<F extends FeatureRef>(
  store: MetadataStore,
  feature: F,
  options: PurgeOptions<Row<F>>,
): Promise<PurgeResult> {
  const { context } = requireStore(store, "purge");
  return context.track(async () => {
    const { filters: given, dryRun, ...rest } = check(purgeForm, options ?? {}, "options of purge");
    if (!dryRun) context.requireWritable();
    const [filters, call] = [parseFilters(given), callOptionsIn(rest)];
    await context.dueSync()?.run(call);
    const definition = context.graph().get(feature);
    const lineage = new Lineage(context.graph(), await context.backend.definitions.read(context.scheduled(call)));
    const heirs = lineage.heirsOf(definition.key);

    const request = { ...call, operation: "purge", subject: definition.key };
    const { features, tables } = await Operation.retry(context, request, async (operation) => {
      await refuseFallback(operation, definition, filters);
      const start = await withKnownColumns(operation, definition, heirs);
      const condition = new FeatureTable(operation.snapshot, start.shape, undefined).bind(filters);
      const findings = await Trail.follow(operation, [start, ...heirs.slice(1)], condition);
      await refuseUntraceable(findings, condition);
      const counts: PurgedFeature[] = [];
      for (const finding of findings) counts.push(await report(operation, finding));
      const found = { features: counts, tables: operation.snapshot.tableNames() };
      return dryRun || (await erase(operation, findings, condition)) ? found : undefined;
    });
    if (!dryRun) await scrub(context, heirs, call);
    const fallbacks = context.chain().slice(1);
    const warnings = [
      ...lineage.warnings,
      ...untracedGroups(heirs, features),
      ...lineage.unexplained(tables).map(unexplainedWarning),
      ...fallbacks.map(({ display }) => `The fallback, ${display}, is not purged.`),
    ];
    return { dryRun, rows: features.reduce((sum, { rows }) => sum + rows, 0), features, warnings };
  });
}
