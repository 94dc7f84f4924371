/** Relabels computed rows for another feature version, for a change of definition that does not change their data. */

import { z } from "zod";
import { embeddedExecutor } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import type { Frame } from "../frame/frame.js";
import { loadRows } from "../frame/load-rows.js";
import { changingColumns } from "../frame/stored-values.js";
import { check, options } from "../model/arguments.js";
import { NULL, TEXT } from "../model/data-type.js";
import { MetaxyError } from "../model/errors.js";
import type { FeatureRef } from "../model/keys.js";
import {
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
  FEATURE_VERSION,
  HELPER_PREFIX,
  POSITION,
  PROJECT_VERSION,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
} from "../model/system-columns.js";
import { show } from "../model/text.js";
import { joinOn } from "../plan/expected.js";
import { cast, choose, coalesce, compare, type Expr, field, isTrue, literal, struct, text } from "../plan/expr.js";
import { idFaults } from "../plan/given-rows.js";
import { grainOf } from "../plan/grain.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { column, extend, hasColumn, orNulls, type Plan, rename, select, sort, without } from "../plan/plan.js";
import { recipeOf, structKeysOf } from "../plan/recipe.js";
import type { StoreContext } from "./context.js";
import { refuseFaults } from "./faults.js";
import { heldFrames } from "./increment.js";
import { Operation } from "./operation.js";
import { pushedGraphWith } from "./pushes/pushed-graph.js";
import { ResolveInputs } from "./resolve-inputs.js";
import type { Question } from "./resolve-options.js";
import { writeRules } from "./write.js";

/** What `rebase` takes. */
export interface RebaseOptions extends CallOptions {
  /** By default, the current one. Any other must have been pushed to the store. */
  readonly toFeatureVersion?: string | undefined;
}

export const rebaseShape = { ...callShape, toFeatureVersion: z.string().min(1).optional() };
const rebaseForm = options(rebaseShape);

const fresh = (name: string): string => `${HELPER_PREFIX}fresh_${name}`;
export const actionOn = (key: string): string => `Cannot rebase ${show(key)}`;

/** A resolve of the feature as it is defined at the target version. */
export async function targetOf(store: StoreContext, feature: FeatureRef, settings: RebaseOptions): Promise<Question> {
  const current = store.graph();
  const call = callOptionsIn(settings);
  await store.syncFor([feature], call);
  const { key, spec } = current.get(feature);
  const { toFeatureVersion: version = current.featureVersion(key) } = settings;
  const refuseRoot = (): MetaxyError =>
    new MetaxyError(
      "INVALID_ARGUMENT",
      `${actionOn(key)}: it is a root feature, whose versions you give yourself. Write or import its rows again.`,
    );
  if (spec.isRoot) throw refuseRoot();
  const graph = version === current.featureVersion(key) ? current : await pushedGraphWith(store, key, version, call);
  const definition = graph.get(key);
  if (definition.spec.isRoot) throw refuseRoot();
  return {
    graph,
    definition,
    recipe: recipeOf(graph, definition.spec, store.backend.hash),
    grain: grainOf(graph, definition.spec),
    samples: undefined,
    filters: new Map(),
    predicates: [],
    skipComparison: true,
    cache: false,
    request: { ...call, operation: "rebase", subject: key, tables: [spec.tableName] },
  };
}

/** The provenance that each input has at the target version: once for a sample, a group or a parent. */
export async function provenanceAt(operation: Operation, target: Question): Promise<Relation> {
  const { compared } = target.grain;
  const { rows } = await (await ResolveInputs.locate(operation, target)).expected();
  const versions = select(rows, [...compared, PROVENANCE, PROVENANCE_BY_FIELD]);
  return operation.materialize(lastPerKey(versions, compared, [PROVENANCE]));
}

/** The rows that still have an input, with the target's versions. A data version that the user chose is kept. */
export function relabelled(rows: Plan, provenance: Plan, { graph, definition: { spec }, grain }: Question): Plan {
  const marked = rename(provenance, (name) => (grain.compared.includes(name) ? name : fresh(name)));
  const joined = joinOn("inner", rows, marked, grain.compared);
  const given = (name: string): Expr => (hasColumn(rows, name) ? column(joined, name) : literal(null, NULL));
  const [whole, byField] = [column(joined, fresh(PROVENANCE)), column(joined, fresh(PROVENANCE_BY_FIELD))];
  const isChosen = isTrue(compare("<>", cast(given(DATA_VERSION), TEXT), cast(given(PROVENANCE), TEXT)));
  const dataVersion = (own: Expr, computed: Expr): Expr =>
    choose(isChosen, coalesce(cast(own, TEXT), computed), computed);
  const dataByField = structKeysOf(spec).map(
    (key) => [key, dataVersion(field(given(DATA_VERSION_BY_FIELD), key), field(byField, key))] as const,
  );
  const labelled = extend(joined, [
    [PROVENANCE, whole],
    [PROVENANCE_BY_FIELD, byField],
    [DATA_VERSION, dataVersion(given(DATA_VERSION), whole)],
    [DATA_VERSION_BY_FIELD, struct(dataByField)],
    [FEATURE_VERSION, text(graph.featureVersion(spec))],
    [PROJECT_VERSION, text(graph.projectVersionFor(spec))],
  ]);
  return without(labelled, [fresh(PROVENANCE), fresh(PROVENANCE_BY_FIELD)]);
}

export async function rebase(store: StoreContext, feature: FeatureRef, rows: unknown, given: unknown): Promise<Frame> {
  const settings = check(rebaseForm, given, "options of rebase");
  const target = await targetOf(store, feature, settings);
  const { compared } = target.grain;
  const graph = store.graph();
  const definition = graph.get(feature);
  const action = actionOn(definition.key);
  return Operation.run(store, target.request, async (operation) => {
    // The rows meet their schemas when they are written. Those that change values are applied now, while it can still be
    // told which values are input.
    const rules = writeRules(graph, definition, operation.snapshot);
    const declared = changingColumns(rules.declared);
    const known = [...rules.declared, ...(rules.known ?? [])];
    const loaded = operation.hold(
      await loadRows(
        rows,
        { action, declared, known, target: rules.target, partial: true, trustsStored: true },
        operation.options,
      ),
    );
    const engine = embeddedExecutor(settings.signal);
    await refuseFaults(engine, loaded.positioned, idFaults(loaded.positioned, compared, action), action);
    const provenance = await provenanceAt(operation, target);
    const labelled = relabelled(orNulls(loaded.positioned, compared), provenance.plan, target);
    // Of two rows with one ID the last wins, so their order is kept.
    const relation = await operation.compute(without(sort(labelled, [POSITION]), [POSITION]));
    return heldFrames(store, [relation]).frameOf(relation).parsedBy(definition);
  });
}
