import { resolve } from "node:path";
import { z } from "zod";
import { countOf, type Executor, embeddedExecutor, totalsOf, typedQuery } from "../engine/executor.js";
import { check } from "../model/arguments.js";
import { BIGINT } from "../model/data-type.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import { isSystemColumn } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { anyTrue, cast, exceedsNumbers, ref, text } from "../plan/expr.js";
import { bindFilters } from "../plan/filter.js";
import { extend, filter, limit, type Plan } from "../plan/plan.js";
import { duckdbDialect, literalPath } from "../sql/duckdb-dialect.js";
import { nanosecondsError } from "./foreign-values.js";
import { Frame } from "./frame.js";

async function widenLargeIntegers(executor: Executor, plan: Plan): Promise<Plan> {
  const integers = plan.columns.filter(({ type }) => type.kind === "integer");
  if (integers.length === 0) return plan;
  const tooLarge = await totalsOf(
    executor,
    plan,
    integers.map((it) => anyTrue(exceedsNumbers(ref(it)))),
  );
  return extend(
    plan,
    integers.filter((_, index) => tooLarge[index]).map((it) => [it.name, cast(ref(it), BIGINT)]),
  );
}

function queryOn(file: string, select: string, where = "true"): Promise<Plan> {
  const sql = ([at]: readonly string[]): string =>
    `SELECT ${select} FROM read_parquet(${at}, hive_partitioning = false) AS t WHERE ${where}`;
  return typedQuery({ sql, params: [text(literalPath(file))], tables: [] });
}

async function refuseNanoseconds(executor: Executor, file: string, { columns }: Plan): Promise<void> {
  for (const { name } of columns.filter((it) => it.type.kind === "timestamp" && !isSystemColumn(it.name))) {
    const time = `t.${duckdbDialect.quote(name)}`;
    const finer = await queryOn(file, "1", `typeof(${time}) = 'TIMESTAMP_NS' AND epoch_ns(${time}) % 1000 <> 0`);
    if ((await countOf(executor, limit(finer, 1))) > 0) throw nanosecondsError(name);
  }
}

async function planOf(executor: Executor, file: string): Promise<Plan> {
  const plan = await queryOn(file, "*");
  await refuseNanoseconds(executor, file, plan);
  return widenLargeIntegers(executor, plan);
}

/** The rows of a Parquet file. A 64-bit integer column holds numbers, or bigints if one of its values needs it. */
export function scanFile<Row = UntypedRow>(path: string): Frame<Row> {
  const file = resolve(check(z.string().min(1), path, "path of scanFile"));
  const explained = (cause: unknown): unknown =>
    hasCode(cause, "QUERY_FAILED", "IO_FAILED")
      ? new MetaxyError(
          "INVALID_FILE",
          `Cannot read ${show(path)}. It must exist and be a whole Parquet file. ${cause.message}`,
          { cause },
        )
      : cause;
  return new Frame(async (filters, { signal }) => {
    const executor = embeddedExecutor(signal);
    const plan = await planOf(executor, file).catch((error: unknown) => Promise.reject(explained(error)));
    return {
      plan: filter(plan, bindFilters(filters, plan.columns, `The file ${show(path)}`)),
      executor,
      foreign: true,
      release: () => undefined,
    };
  });
}
