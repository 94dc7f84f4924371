/**
 * A user's query is in the embedded engine's dialect, and that engine finishes it. The server does what it can with the
 * same result: a plain GROUP BY whole, and otherwise the choice of rows and columns.
 */
import { isKeyType, namesOf } from "../../src/model/data-type.js";
import { present } from "../../src/model/errors.js";
import { and, countRows, type Expr } from "../../src/plan/expr.js";
import { aggregate, filter, limit, type Named, type Plan, project, select } from "../../src/plan/plan.js";
import { spellChecked } from "../../src/store/query/checked-query.js";
import {
  GROUPS,
  type Grouping,
  inputName,
  metricName,
  NotPlain,
  splitGrouping,
} from "../../src/store/query/grouping.js";
import { castTo } from "../../src/store/query/result-types.js";
import { type QueryPlan, queryPlan } from "../../src/store/query/statement.js";
import { type Node, nodeIn, nodesIn, textIn } from "../../src/store/query/syntax.js";
import { columnsRead, rowByRowLimit, scansOneTable, whereConjuncts } from "../../src/store/query/table-access.js";
import { aggregateCall, asKey } from "./sql-functions.js";
import { known, Translator, Untranslatable } from "./translate.js";

/** A query's one table, and what is needed to translate its expressions. */
interface Parts {
  readonly tree: Node;
  readonly values: readonly Expr[];
  readonly rows: Plan;
}

const partsOf = ({ syntax, tables }: QueryPlan): Parts | undefined =>
  syntax && tables.length === 1
    ? { tree: syntax.tree as Node, values: syntax.values, rows: present(tables[0])[1] }
    : undefined;

export const isUntranslatable = (error: unknown): error is Error =>
  error instanceof Untranslatable || error instanceof NotPlain;

function attempt<T>(translate: () => T): T | undefined {
  try {
    return translate();
  } catch (error) {
    if (isUntranslatable(error)) return undefined;
    throw error;
  }
}

/** Each group's keys and aggregates, and the select that makes the result of them. */
function groupsOf({ tree, values, rows }: Parts): Pick<Grouping, "perGroup"> & { readonly groups: Plan } {
  const { perRow, perGroup, keys, calls } = splitGrouping(tree, rows.columns);
  const translator = new Translator(rows.columns, values);
  const inputs = nodesIn(perRow.select_list).map((node) => translator.expr(node));
  const passing = perRow.where_clause ? filter(rows, translator.condition(nodeIn(perRow.where_clause))) : rows;
  const keyValues = inputs
    .slice(0, keys)
    .map(
      (key, at): Named => [inputName(at), asKey(known(isKeyType(key.type) && key, `a key that is a ${key.type.kind}`))],
    );
  const metrics = calls.map(({ name, distinct, args }, at): Named => {
    const given = args.map((arg) => present(inputs[arg]));
    return [metricName(at), known(aggregateCall(name, distinct, given), `${name}() of these types`)];
  });
  return {
    perGroup,
    groups: aggregate(passing, keyValues, metrics.length > 0 ? metrics : [[metricName(0), countRows()]]),
  };
}

/** An aggregation, which has no clause after its groups, as a plan that the server runs alone. Throws if there is none. */
export function serverAggregation(plan: QueryPlan): Plan {
  const parts = present(partsOf(plan));
  const { groups, perGroup } = groupsOf(parts);
  const translator = new Translator(groups.columns, parts.values);
  const items = nodesIn(perGroup.select_list);
  return project(
    groups,
    plan.columns.map(({ name }, at) => [name, translator.expr(present(items[at]))]),
  );
}

/** Leaves out rows that a SELECT from one table would not look at. */
function withFewerRows({ tree, values, rows }: Parts): Plan {
  if (!scansOneTable(tree)) return rows;
  const translator = new Translator(rows.columns, values, textIn(nodeIn(tree.from_table).alias));
  const wanted = whereConjuncts(tree);
  const conditions = wanted.flatMap((node) => attempt(() => translator.condition(node)) ?? []);
  const passing = filter(rows, and(conditions));
  const count = conditions.length === wanted.length ? rowByRowLimit(tree, values) : undefined;
  return count !== undefined && Number.isFinite(count) ? limit(passing, count) : passing;
}

function withFewerColumns(rows: Plan, tree: Node): Plan {
  const kept = columnsRead(tree, rows.columns);
  return select(rows, namesOf(kept.length > 0 ? kept : rows.columns.slice(0, 1)));
}

/** The same query, over tables that leave the embedded engine less to fetch. */
export async function pushedDown(plan: QueryPlan): Promise<QueryPlan> {
  if (!plan.syntax) return plan;
  const parts = partsOf(plan);
  const grouped = parts && attempt(() => groupsOf(parts));
  if (grouped) {
    const [text = ""] = await spellChecked([grouped.perGroup]);
    return queryPlan(castTo(text, plan.columns), parts.values, [[GROUPS, grouped.groups]], plan.columns);
  }
  const tree = plan.syntax.tree as Node;
  const tables = plan.tables.map(
    ([name, rows]) => [name, withFewerColumns(parts ? withFewerRows(parts) : rows, tree)] as const,
  );
  return { ...plan, tables };
}
