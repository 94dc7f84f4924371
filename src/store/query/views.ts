/** Named aggregations. A view keeps no rows of its own: its parts' cached states are what is materialized. */
import { z } from "zod";
import { emitWarning } from "../../frame/warning.js";
import { check, options } from "../../model/arguments.js";
import { TEXT } from "../../model/data-type.js";
import { hasCode, MetaxyError, messageOf } from "../../model/errors.js";
import type { Row } from "../../model/feature-types.js";
import { type FeatureRef, tableName } from "../../model/keys.js";
import { show, suggest } from "../../model/text.js";
import type { DatabaseViews } from "../backend.js";
import type { StoreContext } from "../context.js";
import { Operation } from "../operation.js";
import { type Aggregation, AggregationQuery, aggregationShape } from "./aggregate.js";
import { planOver } from "./answer.js";
import { tableAlias } from "./guard.js";
import { SizeLimit } from "./limits.js";
import { type PinnedFeature, pinFeature } from "./query-frame.js";
import { type SystemTable, systemTable } from "./system-table.js";

/** What `defineView` takes. */
export interface ViewDefinition<F extends FeatureRef = FeatureRef> extends Aggregation<NoInfer<Row<F>>> {
  /** The view's table in `store.sql()`: lower-case letters, digits and `_`. */
  readonly name: string;
  readonly from: F;
}

export interface View {
  readonly feature: string;
  readonly query: AggregationQuery;
  /** Set until a database that keeps views has it. That takes the feature's table, which its first write creates. */
  unpublished?: PinnedFeature | undefined;
}

const viewForm = options({
  name: z.string().regex(/^[a-z_][a-z0-9_]*$/, 'Use lower-case letters, digits and "_", and start with no digit.'),
  from: z.custom<FeatureRef>((from) => from !== undefined, "Name the feature to aggregate."),
  ...aggregationShape,
});

const viewsOf = ({ backend, settings }: StoreContext): DatabaseViews | undefined =>
  settings.mode === "w" ? backend.views : undefined;

async function publish(store: StoreContext, name: string, view: View): Promise<void> {
  const [views, pinned] = [viewsOf(store), view.unpublished];
  if (!views || !pinned) return;
  await Operation.run(store, { operation: "define_view", subject: name, tables: [] }, async (operation) => {
    const { table } = await operation.locate(pinned.definition, pinned.version, false);
    // An earlier definition must not go on answering under this name.
    if (
      !table.info ||
      table.info.columns.some(({ name, type }) => type.kind === "null" && table.shape.keys.includes(name))
    )
      return views.drop(name);
    const bound = await view.query.bind(table);
    const [source] = bound.tables;
    const rows = table.rows(source?.kind === "feature" ? { condition: source.condition } : {});
    await views.define(name, planOver(bound, [[tableAlias(0), rows]])).catch((error: unknown) => {
      if (!hasCode(error, "UNSUPPORTED_OPERATION")) throw error;
      emitWarning(error.message);
      return views.drop(name);
    });
    view.unpublished = undefined;
  });
}

/** For after a write to these tables, which has succeeded whatever happens here. */
export async function publishViews(store: StoreContext, tables: readonly string[]): Promise<void> {
  for (const [name, view] of store.views) {
    if (!tables.includes(tableName(view.feature))) continue;
    await publish(store, name, view).catch((error: unknown) =>
      emitWarning(`The view ${show(name)} is not in the database yet. ${messageOf(error)}`),
    );
  }
}

export async function defineView(store: StoreContext, given: unknown): Promise<void> {
  const { name, from, ...aggregation } = check(viewForm, given, "definition of the view");
  await store.syncFor([from], {});
  const { definition, version } = pinFeature(store, from);
  const taken = store
    .graph()
    .listFeatures({ onlyCurrentProject: false })
    .find((key) => tableName(key) === name);
  if (taken) {
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `Cannot name a view ${show(name)}: that is the table of the feature ${show(taken)}. Choose another name.`,
    );
  }
  const query = new AggregationQuery(definition.key, aggregation, SizeLimit.of(store));
  await Operation.run(store, { operation: "define_view", subject: name, tables: [] }, async (operation) => {
    const { table } = await operation.locate(definition, version);
    // Until the first write, columns that are not declared are unknown.
    await (table.hasRows ? query.bind(table) : query.check(table));
  });
  const view = { feature: definition.key, query, unpublished: { definition, version } };
  await publish(store, name, view);
  store.views.set(name, view);
}

export async function dropView(store: StoreContext, name: string): Promise<void> {
  const { views } = store;
  if (!views.has(check(z.string(), name, "name of the view")))
    throw new MetaxyError("INVALID_ARGUMENT", `There is no view ${show(name)}.${suggest(name, views.keys())}`);
  await viewsOf(store)?.drop(name);
  views.delete(name);
}

export const viewsTable = ({ views }: StoreContext): SystemTable =>
  systemTable(() => views, {
    name: [TEXT, ([name]) => name],
    feature: [TEXT, ([, { feature }]) => feature],
    definition: [TEXT, ([, { query }]) => query.label],
  });
