/** A Parquet file as a plan, which the engine reads itself. */
import { countOf, type Executor, embeddedExecutor, totalsOf, typedQuery } from "../../engine/executor.js";
import { BIGINT } from "../../model/data-type.js";
import { hasCode, MetaxyError } from "../../model/errors.js";
import { isSystemColumn } from "../../model/system-columns.js";
import { anyTrue, cast, exceedsNumbers, parquetColumn, ref, text } from "../../plan/expr.js";
import { extend, limit, type Named, type Plan, project } from "../../plan/plan.js";
import { duckdbDialect, foreignParquet, literalPath } from "../../sql/duckdb-dialect.js";
import { nanosecondsError } from "../foreign-values.js";
import type { InputFile } from "./input-file.js";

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
  const sql = ([at = ""]: readonly string[]): string =>
    `SELECT ${select} FROM ${foreignParquet(at)} AS t WHERE ${where}`;
  return typedQuery({ sql, params: [text(literalPath(file))], tables: [] });
}

async function refuseNanoseconds(executor: Executor, file: string, { columns }: Plan): Promise<void> {
  for (const { name } of columns.filter((it) => it.type.kind === "timestamp" && !isSystemColumn(it.name))) {
    const time = `t.${duckdbDialect.quote(name)}`;
    const finer = await queryOn(file, "1", `typeof(${time}) = 'TIMESTAMP_NS' AND epoch_ns(${time}) % 1000 <> 0`);
    if ((await countOf(executor, limit(finer, 1))) > 0) throw nanosecondsError(name);
  }
}

/** A 64-bit integer column holds numbers, or bigints if one of its values needs it. */
export async function parquetPlan(file: InputFile): Promise<Plan> {
  const executor = embeddedExecutor(file.signal);
  try {
    const plan = await queryOn(file.path, "*");
    await refuseNanoseconds(executor, file.path, plan);
    const values = plan.columns.map((it): Named => [it.name, parquetColumn(it)]);
    return await widenLargeIntegers(executor, project(plan, values));
  } catch (cause) {
    if (!hasCode(cause, "QUERY_FAILED", "IO_FAILED")) throw cause;
    throw new MetaxyError("INVALID_FILE", `${file.action}. It must be a whole Parquet file. ${cause.message}`, {
      cause,
    });
  }
}
