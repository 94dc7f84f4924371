/** Brings a feature in line with a file: only what differs is written, in one commit with what is retired. */

import { z } from "zod";
import { countOf, type Executor, embeddedExecutor, rowsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { InputFile } from "../frame/files/input-file.js";
import type { LoadedFile } from "../frame/files/load-file.js";
import { type FileOptions, fileShape } from "../frame/files/options.js";
import type { Frame } from "../frame/frame.js";
import { fileRequest, readFile } from "../frame/scan-file.js";
import { callback, check, options } from "../model/arguments.js";
import { namesOf, TEXT } from "../model/data-type.js";
import type { FeatureDefinition } from "../model/definition.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import {
  COMMIT,
  DATA_VERSION_BY_FIELD,
  DELETED_AT,
  HELPER_PREFIX,
  isUserColumn,
  POSITION,
  PROVENANCE_BY_FIELD,
} from "../model/system-columns.js";
import { describeKey, show } from "../model/text.js";
import { cast, compare, field, integer, isNull } from "../plan/expr.js";
import { lastPerKey } from "../plan/last-per-key.js";
import {
  column,
  empty,
  extend,
  filter,
  limit,
  match,
  type Named,
  orNulls,
  type Plan,
  select,
  sort,
  union,
  without,
} from "../plan/plan.js";
import { structKeysOf } from "../plan/recipe.js";
import { commitRows } from "./commit-rows.js";
import type { StoreContext } from "./context.js";
import type { FeatureTable } from "./feature-table.js";
import { heldFrames } from "./increment.js";
import { leftoverIds, leftoverRows, tombstonesIn } from "./leftovers.js";
import { Operation } from "./operation.js";
import { behind } from "./tombstones.js";
import { untouched } from "./untouched.js";
import { prepare, stampOf, writeRules } from "./write.js";

/** How a file differs from the stored rows, in samples. */
export interface ImportCounts {
  readonly added: number;
  readonly updated: number;
  readonly unchanged: number;
  /** Always 0 without `sync`. */
  readonly retired: number;
}

/** What an import did, or would have done. */
export interface ImportResult extends ImportCounts {
  /** The commit at which the store agrees with the file. Undefined after a dry run or a refusal by `approve`. */
  readonly commit: number | undefined;
}

/** What `importFile` takes. */
export interface ImportOptions<Row = UntypedRow, Field extends string = string>
  extends FileOptions<Field>,
    CallOptions {
  /** Also soft-delete the samples that the file does not list. */
  readonly sync?: boolean | undefined;
  /** Check the file and count, but write nothing. */
  readonly dryRun?: boolean | undefined;
  /** Asked before anything is written, and again if another writer gets in first. `retiring` lasts until it answers. */
  readonly approve?: ((counts: ImportCounts, retiring: Frame<Row>) => boolean | Promise<boolean>) | undefined;
  /** Recorded in each row. By default, the store's. */
  readonly materializationId?: string | undefined;
}

const importForm = options({
  ...fileShape,
  ...callShape,
  sync: z.boolean().default(false),
  dryRun: z.boolean().default(false),
  approve: callback<ImportOptions["approve"]>(),
  materializationId: z.string().optional(),
});

interface Import extends LoadedFile {
  readonly graph: FeatureGraph;
  readonly definition: FeatureDefinition;
  readonly settings: ImportOptions;
  readonly fileName: string;
  /** The store's last commit before the file was read. The file says nothing about a sample that was written later. */
  readonly began: number;
}

/** Gives rows the columns by which one is told from another, and says which those are. */
function comparer({ definition, given }: Import, listed: Plan): { names: string[]; widened(rows: Plan): Plan } {
  const { spec, declaredColumns } = definition;
  // A default may be computed, such as the time, and would make the same file differ on every run.
  const defaulted = declaredColumns.filter(({ schema }) => (z.safeParse(schema, undefined).data ?? null) !== null);
  const own = namesOf(listed.columns).filter(
    (name) => isUserColumn(name) && (given.includes(name) || !namesOf(defaulted).includes(name)),
  );
  const versions = [PROVENANCE_BY_FIELD, ...given.filter((name) => name === DATA_VERSION_BY_FIELD)].flatMap((byField) =>
    structKeysOf(spec).map((key) => ({ byField, key, name: `${HELPER_PREFIX}${byField}.${key}` })),
  );
  return {
    names: [...own, ...versions.map(({ name }) => name)],
    widened: (rows) =>
      extend(
        orNulls(rows, own),
        versions.map(({ byField, key, name }): Named => [name, cast(field(column(rows, byField), key), TEXT)]),
      ),
  };
}

async function isApproved(
  store: StoreContext,
  { approve }: ImportOptions,
  counts: ImportCounts,
  relation: Relation,
): Promise<boolean> {
  if (!approve) return true;
  const { frameOf, free } = heldFrames(store, [relation]);
  try {
    return await approve(counts, frameOf(relation));
  } finally {
    free();
  }
}

/** Rows that share an ID are more often a sign of a missing ID column than corrections. */
async function noticeRepeats(engine: Executor, job: Import, all: Plan, latest: Plan): Promise<void> {
  const { idColumns: ids } = job.definition.spec;
  const replaced = match("anti", select(all, [...ids, POSITION]), latest, [POSITION]);
  const [first] = await rowsOf(engine, select(limit(sort(replaced, [POSITION]), 1), ids));
  if (!first) return;
  const count = await countOf(engine, replaced);
  job.settings.onNotice?.(
    `In ${show(job.fileName)}, the last row of each ID counts, which leaves out ` +
      `${count} ${count === 1 ? "row" : "rows"}, the first with ${describeKey(first)}. ` +
      "If they are different samples, add the column that tells them apart to the ID columns.",
  );
}

/** The samples that the file lacks, also those that are live only at another feature version. */
async function unlistedRows(operation: Operation, table: FeatureTable, listed: Plan, began: number): Promise<Plan> {
  const { keys: ids } = table.shape;
  const leftovers = leftoverRows(table, { keys: await leftoverIds(operation, table), names: ids });
  const live = union([table.scan(), leftovers]);
  const known = filter(live, compare("<=", column(live, COMMIT), integer(began)));
  return without(match("anti", known, listed, ids), [COMMIT, POSITION]);
}

async function attempt(operation: Operation, job: Import): Promise<ImportResult | undefined> {
  const { graph, definition, relation, settings } = job;
  const { spec } = definition;
  const { idColumns: ids } = spec;
  const engine = embeddedExecutor(settings.signal);

  const stamp = stampOf(operation, graph, spec, settings);
  const prepared = await prepare(operation, { definition, rows: relation.positioned, count: relation.rows }, stamp);
  const latest = lastPerKey(prepared, ids, [POSITION]);
  const listed = filter(latest, isNull(column(latest, DELETED_AT)));
  const listedIds = await operation.compute(select(listed, ids));
  if (settings.onNotice && listedIds.rows < relation.rows) await noticeRepeats(engine, job, prepared, latest);
  const among = { keys: listedIds.plan, names: ids };

  const table = operation.table(definition, stamp.featureVersion).typedLike(listed);
  const live = table.hasRows ? table.rows({ among }) : empty(table.columns);
  const { names, widened } = comparer(job, listed);
  const stored = await operation.materialize(select(widened(live), names));
  const differing = match("anti", widened(listed), stored.plan, names, true);
  const changed = await operation.compute(select(differing, namesOf(listed.columns)));
  const retired = await operation.materialize(
    settings.sync ? await unlistedRows(operation, table, listedIds.plan, job.began) : empty(table.columns),
  );

  const added = await countOf(engine, match("anti", listedIds.plan, stored.plan, ids));
  const counts = {
    added,
    updated: changed.rows - added,
    unchanged: listedIds.rows - changed.rows,
    retired: retired.rows,
  };
  if (!(await isApproved(operation.store, settings, counts, retired)) || settings.dryRun)
    return { ...counts, commit: undefined };
  if (table.info && changed.rows + retired.rows === 0) return { ...counts, commit: operation.snapshot.commit };

  const tombstones = behind(tombstonesIn(table, retired.positioned, stamp.micros), relation.rows);
  const rows = retired.rows > 0 ? union([changed.plan, tombstones]) : changed.plan;
  const committed = await commitRows(operation, {
    appends: [{ table: spec.tableName, keys: ids, rows }],
    stillHolds: (now) =>
      untouched(operation.table(definition, undefined), now, [
        { among },
        { among: { keys: retired.plan, names: ids } },
      ]),
  });
  return committed && { ...counts, commit: committed.commit };
}

export async function importFile(
  store: StoreContext,
  feature: FeatureRef,
  path: unknown,
  given: unknown,
  shownAs?: string,
): Promise<ImportResult> {
  const settings = check(importForm, given, "options of importFile");
  if (!settings.dryRun) store.requireWritable();
  const file = { ...fileRequest(path, settings, "importFile"), ...(shownAs && { name: shownAs }) };
  const graph = store.graph();
  await store.syncFor([feature], callOptionsIn(settings));
  const definition = graph.get(feature);
  const request = {
    ...callOptionsIn(settings),
    operation: "import",
    subject: definition.key,
    tables: [definition.spec.tableName],
  };
  return Operation.run(store, request, async (operation) => {
    const rules = { ...writeRules(graph, definition, operation.snapshot), needsVersions: true };
    const loaded = await InputFile.using(file, settings.signal, (input) => readFile(input, rules));
    operation.hold(loaded.relation);
    const job = { ...loaded, graph, definition, settings, fileName: file.name, began: operation.snapshot.commit };
    return Operation.retry(store, request, (fresh) => attempt(fresh, job));
  });
}
