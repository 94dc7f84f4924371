/**
 * Reads the failures that `materialize` recorded.
 *
 * A record says that one input failed at one provenance. It stands until the input changes or goes, or is computed after all.
 */

import { embeddedExecutor } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { Frame } from "../frame/frame.js";
import { check, options, unchecked } from "../model/arguments.js";
import { namesOf } from "../model/data-type.js";
import type { FeatureDefinition } from "../model/definition.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import {
  HELPER_PREFIX,
  MATERIALIZATION_ID,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
  UPDATED_AT,
} from "../model/system-columns.js";
import { show } from "../model/text.js";
import { joinOn } from "../plan/expected.js";
import { compare } from "../plan/expr.js";
import { bindFilters, type Filters, parseFilters } from "../plan/filter.js";
import { grainOf, runGrain, tracksMembers } from "../plan/grain.js";
import { MEMBERSHIP, withSameMembers } from "../plan/membership.js";
import { column, filter, hasColumn, match, type Plan, rename, select, without } from "../plan/plan.js";
import { FeatureTable } from "../store/feature-table.js";
import type { MetadataStore } from "../store/metadata-store.js";
import { Operation } from "../store/operation.js";
import { ResolveInputs } from "../store/resolve-inputs.js";
import { forRun, questionOf } from "../store/resolve-options.js";
import { FAILURE_COLUMNS, sideShapes } from "../store/side-tables.js";
import { expectedAmong } from "./expected-among.js";

/** An input that could not be computed: the columns that identify it, and these. */
export interface FailureRow extends UntypedRow {
  metaxy_error: string;
  /** The error's `name`, such as "TypeError". */
  metaxy_error_name: string;
  metaxy_error_stack: string | null;
  /** How often it was tried in the run that gave up. */
  metaxy_attempts: number;
  metaxy_provenance: string;
  metaxy_provenance_by_field: Record<string, string>;
  /** When it was recorded. */
  metaxy_updated_at: Date;
  metaxy_materialization_id: string | null;
}

/** What `readFailures` takes. */
export interface ReadFailuresOptions {
  readonly filters?: Filters<FailureRow> | undefined;
}

const failuresForm = options({ filters: unchecked() });
const SHOWN_COLUMNS = [...namesOf(FAILURE_COLUMNS), PROVENANCE, PROVENANCE_BY_FIELD, UPDATED_AT, MATERIALIZATION_ID];
const WRITTEN_AT = `${HELPER_PREFIX}written_at`;

/** The records for which a row or a done marker was written later, by something other than `materialize`. */
function madeGood(records: Plan, table: FeatureTable, keys: readonly string[]): Plan {
  const names = [...keys, PROVENANCE];
  const latest = table.rows({ among: { keys: records, names: keys }, includeDeleted: true });
  const written = rename(select(latest, [...names, UPDATED_AT]), (name) => (name === UPDATED_AT ? WRITTEN_AT : name));
  const both = joinOn("inner", records, written, names);
  return filter(both, compare(">=", column(both, WRITTEN_AT), column(both, UPDATED_AT)));
}

/** The records of inputs that have not been computed since: their keys, provenance, time and `further` columns. */
export async function unmendedFailures(
  operation: Operation,
  graph: FeatureGraph,
  definition: FeatureDefinition,
  further: readonly string[] = [],
): Promise<Relation> {
  const version = graph.featureVersion(definition);
  const { failed, done } = sideShapes(graph, definition.spec);
  const { keys } = failed;
  const records = new FeatureTable(operation.snapshot, failed, version).rows();
  const recorded = await operation.materialize(select(records, [...keys, ...further, PROVENANCE, UPDATED_AT]));
  if (recorded.rows === 0) return recorded;
  const unmended = [operation.table(definition, version), new FeatureTable(operation.snapshot, done, version)]
    .filter((table) => table.hasRows && keys.every((name) => hasColumn(table, name)))
    .reduce((left, table) => match("anti", left, madeGood(recorded.plan, table, keys), keys), recorded.plan);
  return unmended === recorded.plan ? recorded : operation.materialize(unmended);
}

/** The records that still stand, as `FailureRow`s. The operation holds them. */
export async function standingFailures(operation: Operation, definition: FeatureDefinition): Promise<Relation> {
  const graph = operation.store.graph();
  const hidden = tracksMembers(runGrain(grainOf(graph, definition.spec))) ? [MEMBERSHIP] : [];
  const recorded = await unmendedFailures(operation, graph, definition, [...SHOWN_COLUMNS, ...hidden]);
  if (definition.spec.isRoot) return recorded;
  if (recorded.rows === 0) return operation.compute(without(recorded.plan, hidden));
  const question = forRun(questionOf(operation.store, definition, {}));
  const { compared } = question.grain;
  const expected = await expectedAmong(await ResolveInputs.locate(operation, question), question, recorded.plan);
  const records = hidden.length > 0 ? withSameMembers(recorded.plan, expected, compared) : recorded.plan;
  return operation.materialize(without(match("semi", records, expected, [...compared, PROVENANCE]), hidden));
}

/** The inputs of a feature that failed and that `materialize` now skips, as of when the frame is consumed. */
export function readFailures(
  store: MetadataStore,
  feature: FeatureRef,
  options: ReadFailuresOptions = {},
): Frame<FailureRow> {
  const { context } = store;
  const given = check(failuresForm, options, "options of readFailures");
  const definition = context.graph().get(feature);
  const owner = `The list of failures of ${show(definition.key)}`;
  const request = { operation: "read_failures", subject: definition.key, tables: [definition.spec.tableName] };
  const frame = new Frame<FailureRow>(
    (filters, call) =>
      Operation.run(context, { ...call, ...request }, async (operation) => {
        await context.syncFor([definition.key], operation.options);
        const standing = await standingFailures(operation, definition);
        const plan = filter(standing.plan, bindFilters(filters, standing.plan.columns, owner));
        return { plan, executor: embeddedExecutor(call.signal), release: standing.retain().release };
      }),
    parseFilters(given.filters),
  );
  return context.asResult(frame);
}
