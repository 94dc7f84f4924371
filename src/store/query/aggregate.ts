/** `store.aggregate`: a GROUP BY put together from separately parsed expressions, and then run like any query. */
import { z } from "zod";
import type { Frame } from "../../frame/frame.js";
import { check, options, unchecked } from "../../model/arguments.js";
import { findColumn } from "../../model/data-type.js";
import { MetaxyError, present } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { type FeatureRef, keyOf } from "../../model/keys.js";
import { namesProblem } from "../../model/system-columns.js";
import { show } from "../../model/text.js";
import type { Parsed } from "../../plan/bind.js";
import { type Filters, parseFilters } from "../../plan/filter.js";
import type { StoreContext } from "../context.js";
import { fingerprint } from "../derived-cache.js";
import type { FeatureTable } from "../feature-table.js";
import type { BoundQuery } from "./answer.js";
import { type CheckedQuery, checkQuery, parseWithin } from "./checked-query.js";
import { AGGREGATES } from "./functions.js";
import { tableAlias } from "./guard.js";
import { SizeLimit } from "./limits.js";
import { Memo } from "./memo.js";
import { type QueryOptions, queryShape } from "./options.js";
import { featureTable, pinFeature, queryFrame } from "./query-frame.js";
import { resultColumns } from "./result-types.js";
import { displayed, isSqlText, Parameters, type SqlText } from "./statement.js";
import {
  columnNode,
  constantNode,
  descendants,
  invalidSql,
  listIn,
  type Node,
  nodeIn,
  nodesIn,
  selectNode,
  tableNode,
  textIn,
} from "./syntax.js";
import { requirePlannable } from "./tree-size.js";

/** SQL expressions, by the name that each gets in the result. */
export type NamedExpressions = Readonly<Record<string, SqlText>>;

/** A column, or named expressions such as `{ day: "date_trunc('day', at)" }`. */
export type GroupKey<Row = UntypedRow> = (keyof Row & string) | (string & {}) | NamedExpressions;

/** What to compute from a feature's current rows. */
export interface Aggregation<
  Row = UntypedRow,
  Keys extends readonly GroupKey<Row>[] = readonly GroupKey<Row>[],
  Metrics extends NamedExpressions = NamedExpressions,
> {
  /** Without keys, the result is one row. */
  readonly groupBy?: Keys | undefined;
  /** Such as `{ n: "count(*)", secs: "sum(duration)" }`. */
  readonly metrics: Metrics;
  /** Which rows count. Applied after each sample's latest row is chosen. */
  readonly filters?: Filters<Row> | undefined;
}

/** What `aggregate` takes. */
export interface AggregateOptions<
  Row = UntypedRow,
  Keys extends readonly GroupKey<Row>[] = readonly GroupKey<Row>[],
  Metrics extends NamedExpressions = NamedExpressions,
> extends Aggregation<Row, Keys, Metrics>,
    QueryOptions {}

type NamesOf<Key> = Key extends string ? Key : keyof Key & string;

/** A row of `aggregate`'s result. Columns that it is grouped by keep their types. */
export type AggregateRow<Row, Keys extends readonly unknown[], Metrics> = {
  -readonly [Name in NamesOf<Keys[number]> | keyof Metrics]: Name extends Keys[number] & keyof Row
    ? Row[Name]
    : unknown;
};

const expressions = z.record(z.string(), z.custom<SqlText>(isSqlText, "Expected SQL text or a sql`…` template."));
export const aggregationShape = {
  groupBy: z.array(z.union([z.string(), expressions], "Expected a column, or { name: expression }.")).default([]),
  metrics: expressions,
  filters: unchecked(),
};
const aggregateForm = options({ ...aggregationShape, ...queryShape });

interface Item {
  readonly name: string;
  readonly text: string;
  readonly role: "key" | "metric";
  /** Given as plain text, which is a column's name if there is such a column. */
  readonly bare: boolean;
}

const CLAUSES = ["where_clause", "having", "qualify", "sample"];
const LISTS = ["modifiers", "group_expressions", "group_sets"];

function expressionOf(select: Node, { name, text, role, bare }: Item): Node {
  const [expression, ...others] = nodesIn(select.select_list);
  const nodes = descendants(expression);
  const alone =
    others.length === 0 &&
    nodeIn(select.from_table).type === "EMPTY" &&
    select.aggregate_handling === "STANDARD_HANDLING" &&
    !CLAUSES.some((clause) => select[clause]) &&
    !LISTS.some((clause) => listIn(select[clause]).length > 0) &&
    !nodes.some((node) => node.class === "SUBQUERY" || node.class === "STAR");
  const subject = `the ${role} ${show(displayed(text))}`;
  if (!expression || !alone)
    throw invalidSql(`${subject} must be one expression, without subqueries. For more, use sql().`);
  const aggregates = nodes.some((node) => node.class === "FUNCTION" && AGGREGATES.has(textIn(node.function_name)));
  if (role === "key" && aggregates) throw invalidSql(`${subject} is an aggregate. Move it to metrics.`);
  return { ...expression, alias: (bare && expression.alias) || name };
}

function refuseNames(names: readonly string[]): void {
  const problem = names.length === 0 ? "Give a metric or a key." : namesProblem(names);
  if (problem) throw new MetaxyError("INVALID_ARGUMENT", `Invalid keys and metrics: ${problem}`);
}

const checkedAggregations = new Memo<CheckedQuery>();

/** An aggregation as it was given, which does not depend on any store yet. */
export class AggregationQuery {
  readonly label: string;
  readonly #parameters: Parameters;
  readonly #items: readonly Item[];
  readonly #filters: readonly Parsed[];

  constructor(
    feature: string,
    given: { groupBy: readonly GroupKey[]; metrics: NamedExpressions; filters?: unknown },
    private readonly limit: SizeLimit,
  ) {
    this.#parameters = new Parameters(limit);
    const named = (role: Item["role"], all: NamedExpressions): Item[] =>
      Object.entries(all).map(([name, text]) => ({ name, text: this.#parameters.embed(text), role, bare: false }));
    const keys = given.groupBy.flatMap((key): Item[] =>
      typeof key === "string" ? [{ name: key, text: key, role: "key", bare: true }] : named("key", key),
    );
    const metrics = named("metric", given.metrics);
    this.#items = [...keys, ...metrics];
    this.#filters = parseFilters(given.filters);
    refuseNames(this.#items.map(({ name }) => name));
    const clause = (word: string, texts: readonly string[], separator = ", "): string =>
      texts.length > 0 ? ` ${word} ${displayed(texts.join(separator))}` : "";
    const [keyTexts = [], metricTexts = []] = [keys, metrics].map((items) => items.map(({ text }) => text));
    const filters = this.#filters.map(({ source }) => source);
    this.label = `${feature}:${clause("compute", metricTexts)}${clause("by", keyTexts)}${clause("where", filters, " and ")}`;
  }

  /** Parses and checks the expressions. */
  check({ columns }: Pick<FeatureTable, "columns">): Promise<CheckedQuery> {
    const items = this.#items;
    const { limit } = this;
    const isColumn = items.map(({ bare, text }) => bare && findColumn(columns, text) !== undefined);
    return checkedAggregations.get(
      fingerprint([items, isColumn, this.#parameters.values, limit.memoryBytes]),
      async () => {
        const selects = await parseWithin(
          items.map(({ text }, at) => `SELECT ${isColumn[at] ? 1 : text}`),
          limit,
        );
        const list = items.map((item, at) =>
          isColumn[at] ? { ...columnNode(item.name), alias: item.name } : expressionOf(present(selects[at]), item),
        );
        refuseNames(list.map(({ alias }) => textIn(alias)));
        const keys = items.flatMap(({ role }, at) => (role === "key" ? [at] : []));
        const query = {
          ...selectNode(list, tableNode("feature")),
          group_expressions: keys.map((at) => constantNode("INTEGER", at + 1)),
          group_sets: keys.length > 0 ? [keys] : [],
        };
        // Together the expressions can use each other's names.
        requirePlannable(query, limit);
        const checked = await checkQuery(query, this.#parameters);
        const perRow = items.find(
          ({ role }, at) =>
            role === "metric" && !descendants(list[at]).some((it) => AGGREGATES.has(textIn(it.function_name))),
        );
        if (!perRow) return checked;
        throw invalidSql(
          `the metric ${show(perRow.name)} has no aggregate. Use one such as sum(), or move it to groupBy.`,
        );
      },
    );
  }

  async bind(table: FeatureTable): Promise<BoundQuery> {
    const condition = table.bind(this.#filters);
    const checked = await this.check(table);
    const columns = await resultColumns(checked, [[tableAlias(0), table.columns]], table.shape.owner);
    return { checked, tables: [{ kind: "feature", table, condition }], columns, label: this.label };
  }
}

export function aggregate(store: StoreContext, feature: FeatureRef, given: unknown): Frame {
  store.requireOpen();
  const settings = check(aggregateForm, given, "options of aggregate");
  const known = store.dueSync() ? undefined : pinFeature(store, feature);
  const key = keyOf(feature);
  const query = new AggregationQuery(key, settings, SizeLimit.of(store));
  return queryFrame(store, { operation: "aggregate", subject: key }, settings, async (operation) => {
    if (!known) await store.dueSync()?.run(operation.options);
    return query.bind(await featureTable(operation, known ?? pinFeature(store, feature), settings.allowFallback));
  });
}
