/** Named aggregations. A view keeps no rows of its own: its parts' cached states are what is materialized. */
import { z } from "zod";
import { check, options } from "../../model/arguments.js";
import { TEXT } from "../../model/data-type.js";
import { MetaxyError } from "../../model/errors.js";
import type { Row } from "../../model/feature-types.js";
import { type FeatureRef, tableName } from "../../model/keys.js";
import { show, suggest } from "../../model/text.js";
import type { StoreContext } from "../context.js";
import { Operation } from "../operation.js";
import { type Aggregation, AggregationQuery, aggregationShape } from "./aggregate.js";
import { pinFeature } from "./query-frame.js";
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
}

const viewForm = options({
  name: z.string().regex(/^[a-z_][a-z0-9_]*$/, 'Use lower-case letters, digits and "_", and start with no digit.'),
  from: z.custom<FeatureRef>((from) => from !== undefined, "Name the feature to aggregate."),
  ...aggregationShape,
});

export async function defineView(store: StoreContext, given: unknown): Promise<void> {
  const { name, from, ...aggregation } = check(viewForm, given, "definition of the view");
  const { definition, version } = pinFeature(store, from);
  const taken = store
    .graph()
    .listFeatures()
    .find((key) => tableName(key) === name);
  if (taken) {
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `Cannot name a view ${show(name)}: that is the table of the feature ${show(taken)}. Choose another name.`,
    );
  }
  const query = new AggregationQuery(definition.key, aggregation);
  await Operation.run(store, { operation: "define_view", subject: name }, async (operation) => {
    const { table } = await operation.locate(definition, version);
    // Until the first write, columns that are not declared are unknown.
    await (table.hasRows ? query.bind(table) : query.check(table));
  });
  store.views.set(name, { feature: definition.key, query });
}

export function dropView({ views }: StoreContext, name: string): void {
  if (views.delete(check(z.string(), name, "name of the view"))) return;
  throw new MetaxyError("INVALID_ARGUMENT", `There is no view ${show(name)}.${suggest(name, views.keys())}`);
}

export const viewsTable = ({ views }: StoreContext): SystemTable =>
  systemTable(() => views, {
    name: [TEXT, ([name]) => name],
    feature: [TEXT, ([, { feature }]) => feature],
    definition: [TEXT, ([, { query }]) => query.label],
  });
