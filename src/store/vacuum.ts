/** The retention rule: the only way, besides a hard delete, in which history is discarded. */

import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, options } from "../model/arguments.js";
import { present } from "../model/errors.js";
import type { FeatureRef } from "../model/keys.js";
import { COMMIT, FEATURE_VERSION, POSITION } from "../model/system-columns.js";
import { compare, text } from "../plan/expr.js";
import { column, filter, isEmpty, match, type Plan, select } from "../plan/plan.js";
import type { Erasure } from "./backend.js";
import type { StoreContext } from "./context.js";
import { converted } from "./conversion.js";
import { FeatureTable, type Partition } from "./feature-table.js";
import { Operation } from "./operation.js";
import { Retention } from "./retention.js";
import { sideShapes } from "./side-tables.js";

/** What `vacuum` takes. */
export interface VacuumOptions extends CallOptions {
  /** Only history at least this old is removed. */
  readonly olderThanMs: number;
  /** By default, those of the graph's own project. */
  readonly features?: readonly FeatureRef[] | undefined;
  /** Remove rows that a later row of their sample replaced before that age. True by default. */
  readonly supersededRows?: boolean | undefined;
  /** Remove feature versions, other than the current one, that were last written before that age. False by default. */
  readonly oldFeatureVersions?: boolean | undefined;
  /** Only report what would be removed. */
  readonly dryRun?: boolean | undefined;
}

/** The rows that `vacuum` removed from one feature version, or would remove. */
export interface VacuumedRows {
  readonly feature: string;
  readonly featureVersion: string;
  readonly reason: "superseded" | "old_feature_version";
  readonly rows: number;
}

/** What `vacuum` did, or would do. */
export interface VacuumResult {
  readonly rows: number;
  readonly removed: readonly VacuumedRows[];
}

const vacuumForm = options({
  ...callShape,
  olderThanMs: z.number("Say how old history must be, in milliseconds. 0 means any age.").min(0),
  features: z.array(z.custom<FeatureRef>()).optional(),
  supersededRows: z.boolean().default(true),
  oldFeatureVersions: z.boolean().default(false),
  dryRun: z.boolean().default(false),
});
type Rule = z.output<typeof vacuumForm>;

function expiredRows(table: FeatureTable, until: number, whole: boolean): Plan {
  const row = [...table.shape.keys, COMMIT, POSITION];
  const written = select(table.scan({ until, history: true, includeDeleted: true }), row);
  return whole ? written : match("anti", written, table.scan({ until, includeDeleted: true }), row, true);
}

function withoutSpared({ shape, version }: Partition, expired: Plan, spared: Plan): Plan {
  const own = filter(spared, compare("=", column(spared, FEATURE_VERSION), text(version)));
  return match("anti", expired, converted(own, expired.columns), [...shape.keys, COMMIT], true);
}

async function attempt(operation: Operation, rule: Rule, until: number): Promise<VacuumResult | undefined> {
  const { snapshot, store } = operation;
  const graph = store.graph();
  const erasures: Erasure[] = [];
  const removed: VacuumedRows[] = [];
  let retention: Retention | undefined;
  const wholeVersions = new Set<Erasure>();
  const chosen = rule.features ?? graph.listFeatures().filter((key) => !graph.get(key).isExternal);
  for (const definition of new Set(chosen.map((feature) => graph.get(feature)))) {
    const { spec } = definition;
    await snapshot.load?.(spec.tableName);
    const current = graph.featureVersion(spec);
    const own = operation.table(definition, undefined);
    const sides = Object.values(sideShapes(graph, spec)).map((shape) => new FeatureTable(snapshot, shape, undefined));
    for (const table of [own, ...sides]) {
      let spared: Plan | undefined;
      for (const partition of table.partitions(current)) {
        const { version, shape } = partition;
        const { lastCommit, keys } = present(table.info?.versions.get(version));
        const whole = rule.oldFeatureVersions && version !== current && lastCommit <= until;
        // Without a version's ID columns, nothing says which of its rows replaced which.
        if (!whole && !(rule.supersededRows && (version === current || keys.length > 0))) continue;
        const expired = await operation.materialize(expiredRows(partition, until, whole));
        if (expired.rows === 0) continue;
        retention ??= await Retention.of(operation);
        spared ??= await retention.spared(definition, table, current);
        const doomed = isEmpty(spared)
          ? expired
          : await operation.materialize(withoutSpared(partition, expired.plan, spared));
        if (doomed.rows === 0) continue;
        const horizon = whole ? undefined : until;
        const erasure = { table: shape.name, version, keys: shape.keys, rows: doomed.plan, horizon };
        erasures.push(erasure);
        if (whole) wholeVersions.add(erasure);
        const reason = whole ? "old_feature_version" : "superseded";
        if (table === own) removed.push({ feature: spec.key, featureVersion: version, reason, rows: doomed.rows });
      }
    }
  }
  const result = { rows: removed.reduce((total, { rows }) => total + rows, 0), removed };
  if (rule.dryRun) return result;
  const committed = await snapshot.apply({
    erasures,
    stillHolds: async (now) =>
      erasures.every((erasure) => {
        const change = now.changeSince(snapshot.commit, erasure.table, erasure.version);
        return change === "none" || (change === "appended" && !wholeVersions.has(erasure));
      }),
  });
  return committed && result;
}

export async function vacuum(store: StoreContext, given: unknown): Promise<VacuumResult> {
  const rule = check(vacuumForm, given ?? {}, "options of vacuum");
  if (!rule.dryRun) store.requireWritable();
  // By a stand-in's version, the current rows could pass for old ones.
  if (rule.oldFeatureVersions) await store.dueSync()?.run(callOptionsIn(rule));
  const request = { ...callOptionsIn(rule), operation: "vacuum", tables: [] };
  const asOf = rule.olderThanMs > 0 ? new Date(Math.max(0, Date.now() - rule.olderThanMs)) : undefined;
  const until = await Operation.run(store, { ...request, asOf }, async ({ snapshot }) => snapshot.commit);
  return Operation.retry(store, request, (operation) => attempt(operation, rule, until));
}
