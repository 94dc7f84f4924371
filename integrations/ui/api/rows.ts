/** A page of a feature's stored or outstanding rows, in a stable order. The count and the rows come from one snapshot. */

import { z } from "zod";
import { countOf, rowsOf } from "../../../src/engine/executor.js";
import type { Frame } from "../../../src/frame/frame.js";
import { INTEGER, isKeyType } from "../../../src/model/data-type.js";
import { MetaxyError } from "../../../src/model/errors.js";
import type { FeatureSpec } from "../../../src/model/spec.js";
import { HELPER_PREFIX, UPDATED_AT } from "../../../src/model/system-columns.js";
import { show } from "../../../src/model/text.js";
import { readFailures } from "../../../src/pipeline/failures.js";
import { compare, type Expr, integer, type Ordering } from "../../../src/plan/expr.js";
import { grainOf } from "../../../src/plan/grain.js";
import { column, extend, filter, hasColumn, isEmpty, limit, type Plan, sort } from "../../../src/plan/plan.js";
import { resolveForRun } from "../../../src/store/resolve.js";
import type { RowPage } from "../protocol.js";
import { cellOf, idText, outlineColumn } from "./cells.js";
import { featureOf, parameters, type Question, rowsAllowed } from "./question.js";

const PAGE_SIZE = 50;
/** The engine holds every row up to the end of the page while it sorts. */
const MOST_PAGES = 200;
const LONGEST_CELL = 200;
const RANK = `${HELPER_PREFIX}page_rank`;

const flag = z.stringbool().default(false);
const rowsForm = z.object({
  show: z.enum(["stored", "new", "stale", "orphaned", "failed"]).default("stored"),
  filter: z.string().trim().default(""),
  version: z.string().optional(),
  history: flag,
  deleted: flag,
  sort: z.string().optional(),
  descending: flag,
  page: z.coerce
    .number("Expected a page number.")
    .int()
    .min(1)
    .max(MOST_PAGES, `Only the first ${MOST_PAGES} pages can be shown. Filter the rows, or sort them the other way.`)
    .default(1),
});
type Asked = z.output<typeof rowsForm>;

function orderingBy(rows: Plan, name: string, descending: boolean): Ordering {
  const by = column(rows, name);
  if (isKeyType(by.type)) return { by, descending };
  throw new MetaxyError("INVALID_ARGUMENT", `Rows cannot be sorted by ${show(name)}. Choose a column of plain values.`);
}

function pageOf(rows: Plan, order: readonly Ordering[], offset: number, size: number): Plan {
  if (isEmpty(rows)) return rows;
  const leading = limit({ kind: "sort", input: rows, order, columns: rows.columns }, offset + size);
  const rank: Expr = { kind: "window", name: "row_number", args: [], partition: [], order, type: INTEGER };
  const ranked = extend(leading, [[RANK, rank]]);
  return sort(filter(ranked, compare(">", column(ranked, RANK), integer(offset))), [RANK]);
}

function readPage(question: Question, spec: FeatureSpec, frame: Frame, asked: Asked): Promise<RowPage> {
  const { store, signal } = question;
  const pageSize = rowsAllowed(question, PAGE_SIZE);
  return frame.filter(asked.filter ? [asked.filter] : []).using({ signal }, async ({ plan, executor }) => {
    // A parent that is yet to be expanded has only some of its children's ID columns, or none.
    const ids = spec.idColumns.every((name) => hasColumn(plan, name))
      ? spec.idColumns
      : grainOf(store.graph, spec).compared.filter((name) => hasColumn(plan, name));
    const order = [
      ...(asked.sort === undefined ? [] : [orderingBy(plan, asked.sort, asked.descending)]),
      ...ids.map((name) => orderingBy(plan, name, false)),
      ...(hasColumn(plan, UPDATED_AT) ? [orderingBy(plan, UPDATED_AT, true)] : []),
    ];
    const total = await countOf(executor, plan);
    const pages = Math.min(Math.max(Math.ceil(total / pageSize), 1), MOST_PAGES);
    // A link to a page that deletes have since emptied leads to the last one.
    const offset = (Math.min(asked.page, pages) - 1) * pageSize;
    const rows = (await rowsOf(executor, pageOf(plan, order, offset, pageSize))).map((row) => ({
      id: idText(row, ids),
      cells: plan.columns.map(({ name }) => cellOf(row[name], LONGEST_CELL)),
    }));
    const columns = plan.columns.map((it) => outlineColumn(ids, it));
    return { columns, rows, total, offset, pages, pageSize };
  });
}

export async function rowPage(question: Question): Promise<RowPage> {
  const { store, signal } = question;
  const { key, spec } = featureOf(question);
  const asked = parameters(question, rowsForm);
  const read = (frame: Frame): Promise<RowPage> => readPage(question, spec, frame, asked);
  if (asked.show === "stored") {
    const { version: featureVersion, history: withSampleHistory, deleted: includeSoftDeleted } = asked;
    return read(store.read(key, { featureVersion, withSampleHistory, includeSoftDeleted }));
  }
  if (asked.show === "failed") return read(readFailures(store, key));
  await using increment = await resolveForRun(store.context, key, { signal });
  return await read(increment[asked.show]);
}
