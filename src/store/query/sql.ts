/** `store.sql`: one SELECT over features, views and system tables. */
import { z } from "zod";
import type { Frame } from "../../frame/frame.js";
import { check } from "../../model/arguments.js";
import { present } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { tableName } from "../../model/keys.js";
import { didYouMean, show, suggest } from "../../model/text.js";
import { TRUE } from "../../plan/expr.js";
import type { StoreContext } from "../context.js";
import { fingerprint } from "../derived-cache.js";
import type { FeatureTable } from "../feature-table.js";
import type { Operation } from "../operation.js";
import type { QueryTable } from "./answer.js";
import { type CheckedQuery, checkQuery, parseWithin } from "./checked-query.js";
import { SizeLimit } from "./limits.js";
import { Memo } from "./memo.js";
import { queryForm } from "./options.js";
import { featureTable, queryFrame } from "./query-frame.js";
import { resultColumns } from "./result-types.js";
import { displayed, isSqlText, Parameters, type SqlText } from "./statement.js";
import { invalidSql } from "./syntax.js";
import type { SystemTable } from "./system-table.js";
import { viewsTable } from "./views.js";

const LONGEST_LABEL = 2000;
const textForm = z.custom<SqlText>(isSqlText, "Expected SQL text or a sql`…` template.");
const checkedQueries = new Memo<CheckedQuery>();

function systemTablesOf({ store, snapshot }: Operation): Map<string, SystemTable> {
  const tables = { ...snapshot.systemTables?.(), views: viewsTable(store) };
  return new Map(Object.entries(tables).map(([name, table]) => [`system.${name}`, table]));
}

async function findTable(
  operation: Operation,
  graph: FeatureGraph,
  name: string,
  allowFallback: boolean,
): Promise<QueryTable> {
  const { views } = operation.store;
  const rowsOf = (key: string): Promise<FeatureTable> =>
    featureTable(operation, { definition: graph.get(key), version: graph.featureVersion(key) }, allowFallback);
  const features = new Map(graph.listFeatures({ onlyCurrentProject: false }).map((key) => [tableName(key), key]));
  const feature = features.get(name);
  if (feature) return { kind: "feature", table: await rowsOf(feature), condition: TRUE };
  const view = views.get(name);
  if (view) return { kind: "view", query: await view.query.bind(await rowsOf(view.feature)) };
  const system = systemTablesOf(operation);
  const table = system.get(name);
  if (table) return { kind: "system", table };
  const known = name.startsWith("system.") ? [...system.keys()] : [...features.keys(), ...views.keys()];
  const hint = system.has(`system.${name}`) ? didYouMean(`system.${name}`, system.keys()) : suggest(name, known);
  throw invalidSql(
    `there is no table ${show(name)}. A query reads features, views and system tables, and no files.${hint}`,
  );
}

export function sqlQuery(store: StoreContext, query: unknown, given: unknown): Frame {
  store.requireOpen();
  const settings = check(queryForm, given, "options of sql");
  const limit = SizeLimit.of(store);
  const parameters = new Parameters(limit);
  const text = parameters.embed(check(textForm, query, "query", "INVALID_SQL"));
  const label = displayed(text).trim().slice(0, LONGEST_LABEL).toWellFormed();
  const graph = store.graph();
  return queryFrame(store, { operation: "sql", subject: label }, settings, async (operation) => {
    const checked = await checkedQueries.get(fingerprint([text, parameters.values, limit.memoryBytes]), async () =>
      checkQuery(present((await parseWithin([text], limit))[0]), parameters),
    );
    // The system tables stay readable while a sync fails, like the rest of a store's upkeep.
    if (!checked.tables.every(({ name }) => name.startsWith("system."))) await store.dueSync()?.run(operation.options);
    const tables: QueryTable[] = [];
    for (const { name } of checked.tables) tables.push(await findTable(operation, graph, name, settings.allowFallback));
    const schemas = tables.map(
      (it, position) =>
        [present(checked.tables[position]).alias, it.kind === "view" ? it.query.columns : it.table.columns] as const,
    );
    return { checked, tables, columns: await resultColumns(checked, schemas), label };
  });
}
