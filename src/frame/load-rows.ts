/** Takes rows in any accepted form into the engine. */
import type * as Arrow from "apache-arrow";
import { decodeRows } from "../engine/decode.js";
import { totalsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { withScratchFile } from "../engine/scratch.js";
import { type Column, findColumn, NULL, sameType } from "../model/data-type.js";
import { checksOnlyType } from "../model/declared-columns.js";
import { MetaxyError, messageOf } from "../model/errors.js";
import { namesProblem } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { anyTrue, literal, notNull, ref } from "../plan/expr.js";
import { extend, type Plan } from "../plan/plan.js";
import type { CallOptions } from "./call-options.js";
import { decodedAs } from "./foreign-values.js";
import { Frame, type OpenRows } from "./frame.js";
import { arrowRows } from "./from-arrow.js";
import { inChunks, loadObjects, type RowRules } from "./load-objects.js";
import { loadArrow } from "./peers.js";
import { scanFile } from "./scan-file.js";

/** A nodejs-polars `DataFrame`. */
interface PolarsEager {
  writeParquet(path: string): unknown;
  readonly height: number;
}

/** A nodejs-polars `LazyFrame`. */
interface PolarsLazy {
  collect(): Promise<PolarsEager>;
  collectSync(): unknown;
}

/** An apache-arrow `Table`. */
interface ArrowBatches {
  readonly batches: readonly unknown[];
  readonly numRows: number;
}

/** Rows in any form that Metaxy takes. */
export type Rows<Row> =
  readonly Row[] | Iterable<Row> | AsyncIterable<Row> | Frame<unknown> | PolarsEager | PolarsLazy | ArrowBatches;

/** Whether the engine can take the columns as they are, with no schema that needs to see each value. */
function passesByType(columns: readonly Column[], rules: RowRules): boolean {
  return rules.declared.every(({ name, type, schema }) => {
    const given = findColumn(columns, name);
    return given ? sameType(given.type, type) && checksOnlyType(schema) : rules.partial;
  });
}

async function* objectsOf({ plan, executor }: OpenRows, rules: RowRules): AsyncGenerator<readonly unknown[]> {
  const columns = plan.columns.map(({ name, type }) => ({
    name,
    type: decodedAs(type, findColumn(rules.declared, name)?.type),
  }));
  for await (const chunk of executor.chunks(plan)) yield decodeRows(chunk, columns);
}

/** A file has no type for a column of nulls, so its writer picks one, which must not become the table's. */
async function withoutMadeUpTypes({ plan, executor }: OpenRows, rules: RowRules): Promise<Plan> {
  const doubtful = plan.columns.filter(
    ({ name, type }) => (type.kind === "integer" || type.kind === "boolean") && !findColumn(rules.declared, name),
  );
  if (doubtful.length === 0) return plan;
  const filled = await totalsOf(
    executor,
    plan,
    doubtful.map((it) => anyTrue(notNull(ref(it)))),
  );
  return extend(
    plan,
    doubtful.filter((_, at) => !filled[at]).map(({ name }) => [name, literal(null, NULL)]),
  );
}

/** The rules, with what the frame says about whose rows it holds. */
function rulesFor({ parsedBy }: OpenRows, rules: RowRules): RowRules {
  if (!parsedBy) return rules;
  if (parsedBy.key !== rules.target?.key) return { ...rules, kind: "input" };
  return { ...rules, kind: "stored", declared: rules.trustsStored ? [] : rules.declared };
}

async function loadFrame(frame: Frame<unknown>, given: RowRules, options: CallOptions): Promise<Relation> {
  const load = async (opened: OpenRows): Promise<Relation> => {
    const rules = rulesFor(opened, given);
    const { columns } = opened.plan;
    const problem = namesProblem(columns.map(({ name }) => name));
    if (problem) throw new MetaxyError("INVALID_ROW", `${rules.action}: ${problem}`);
    if (passesByType(columns, rules))
      return opened.executor.materialize(opened.foreign ? await withoutMadeUpTypes(opened, rules) : opened.plan);
    return loadObjects(
      objectsOf(opened, rules),
      { ...rules, known: [...columns, ...(rules.known ?? [])], origin: opened.foreign ? "foreign" : "frame" },
      options.signal,
    );
  };
  return (await frame.loadedBySource(given, options)) ?? frame.using(options, load, given);
}

function loadPolars(given: PolarsEager | PolarsLazy, rules: RowRules, options: CallOptions): Promise<Relation> {
  return withScratchFile(".parquet", async (path) => {
    try {
      const frame = "collectSync" in given ? await given.collect() : given;
      if (frame.height === 0) return await loadObjects(inChunks([]), rules);
      frame.writeParquet(path);
    } catch (cause) {
      throw new MetaxyError("INVALID_ROW", `${rules.action}: Polars could not give its rows: ${messageOf(cause)}`, {
        cause,
      });
    }
    return loadFrame(scanFile(path), rules, options);
  });
}

/** A frame of another copy of this package has an engine of its own, so it is read like any async iterable. */
const isOwnFrame = (rows: unknown): rows is Frame<unknown> =>
  Object.prototype.isPrototypeOf.call(Frame.prototype, rows as object);

function hasMethod(value: object, name: string): boolean {
  return typeof Reflect.get(value, name) === "function";
}

export async function loadRows(rows: unknown, rules: RowRules, options: CallOptions): Promise<Relation> {
  if (isOwnFrame(rows)) return loadFrame(rows, rules, options);
  if (typeof rows === "object" && rows !== null) {
    if (hasMethod(rows, "collectSync") || (hasMethod(rows, "writeParquet") && hasMethod(rows, "lazy"))) {
      return loadPolars(rows as PolarsEager | PolarsLazy, rules, options);
    }
    if (hasMethod(rows, "getChildAt") && "batches" in rows) {
      return loadObjects(
        inChunks(arrowRows(await loadArrow(), rows as Arrow.Table)),
        { ...rules, origin: "foreign" },
        options.signal,
      );
    }
    if (Symbol.iterator in rows || Symbol.asyncIterator in rows) {
      return loadObjects(inChunks(rows as Iterable<unknown> | AsyncIterable<unknown>), rules, options.signal);
    }
  }
  const remedy =
    rows instanceof Promise
      ? "Await it first."
      : "Pass an array or iterable of objects, a Frame, a Polars frame or an Arrow table.";
  throw new MetaxyError("INVALID_ARGUMENT", `${rules.action}: ${show(rows)} is not a collection of rows. ${remedy}`);
}
