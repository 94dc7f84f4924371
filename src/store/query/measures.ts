/** What a state keeps for each aggregate, and how states give the aggregate's value. */
import { type DataType, FLOAT, INTEGER } from "../../model/data-type.js";
import { HELPER_PREFIX } from "../../model/system-columns.js";
import { ARG_MAX, ARG_MIN } from "./checked-query.js";
import { type Call, NotPlain } from "./grouping.js";

export interface Input {
  readonly name: string;
  /** DuckDB's name for the type. */
  readonly engineType: string;
  readonly type: DataType;
}

export interface Measure {
  readonly name: string;
  /** An aggregate over rows. */
  readonly sql: string;
  readonly type: DataType;
  /** Only exact sums can be subtracted: in floats, (1e17 + 1) - 1e17 is 0. They have their SQL type here. */
  readonly exactType: string | undefined;
}

const WHOLE = new Set(["TINYINT", "SMALLINT", "INTEGER", "BIGINT"]);
/** The types that come back from Parquet exactly as they went in. */
const STORABLE = new Set([...WHOLE, "BOOLEAN", "DOUBLE", "VARCHAR", "BLOB", "DATE", "TIMESTAMP", "TIMESTAMP_TZ"]);
// Parquet would hold DuckDB's own 128-bit sums as floats.
const WIDE_SUM = "DECIMAL(38, 0)";

const SPREADS = new Map([
  ["var_pop", { lost: 0, root: false }],
  ["var_samp", { lost: 1, root: false }],
  ["variance", { lost: 1, root: false }],
  ["stddev_pop", { lost: 0, root: true }],
  ["stddev_samp", { lost: 1, root: true }],
  ["stddev", { lost: 1, root: true }],
]);

function storable(input: Input): Input {
  if (STORABLE.has(input.engineType)) return input;
  throw new NotPlain(`states cannot hold values of the type ${input.engineType}`);
}

function numeric(name: string, input: Input): Input {
  if (WHOLE.has(input.engineType) || input.engineType === "DOUBLE") return input;
  throw new NotPlain(`${name}() of the type ${input.engineType} has no mergeable state`);
}

/** The columns of a state, collected from the aggregates that need them. */
export class Measures {
  readonly #measures = new Map<string, Measure>();
  /** What a state has one row for: the query's keys, and whatever is counted distinctly. */
  readonly keys: Set<Input>;
  /** Values per state row that the metrics need, computed over all the state rows of the query's group. */
  readonly windows = new Map<string, string>();
  readonly rowCount: string;

  constructor(groupKeys: readonly Input[]) {
    this.keys = new Set(groupKeys.map(storable));
    this.rowCount = this.#count("*");
  }

  get all(): Measure[] {
    return [...this.#measures.values()];
  }

  #add(sql: string, type: DataType, exactType?: string): string {
    const name = this.#measures.get(sql)?.name ?? `${HELPER_PREFIX}measure${this.#measures.size}`;
    this.#measures.set(sql, { name, sql, type, exactType });
    return name;
  }

  #count(operand: string): string {
    return this.#add(`count(${operand})`, INTEGER, "BIGINT");
  }

  #sum({ name, engineType }: Input): string {
    if (engineType === "DOUBLE") return `sum(${this.#add(`sum(${name})`, FLOAT)})`;
    const sum = this.#add(`CAST(sum(${name}) AS ${WIDE_SUM})`, INTEGER, WIDE_SUM);
    return `CASE WHEN sum(${this.#count(name)}) > 0 THEN CAST(sum(${sum}) AS HUGEINT) END`;
  }

  /** Chan's formula, with the means taken from that of the largest state so that no large terms cancel. */
  #spread({ name }: Input, { lost, root }: { lost: number; root: boolean }): string {
    const count = this.#count(name);
    const mean = this.#add(`favg(CAST(${name} AS DOUBLE))`, FLOAT);
    const variance = this.#add(`var_pop(${name})`, FLOAT);
    const offset = `${mean}_offset`;
    this.windows.set(offset, `${mean} - arg_max(${mean}, ${count}) OVER same_group`);
    const between = `sum(${count} * ${offset} * ${offset}) - pow(sum(${count} * ${offset}), 2) / sum(${count})`;
    const value = `(sum(${count} * ${variance}) + greatest(${between}, 0)) / (sum(${count}) - ${lost})`;
    return `CASE WHEN sum(${count}) > ${lost} THEN ${root ? `sqrt(${value})` : value} END`;
  }

  #extreme(which: "min" | "max", value: Input, by: Input): string {
    const fields = [by, value].map(({ name, type }) => ({ name, type, nullable: true }));
    const pair = `struct_pack(rank := ${by.name}, value := ${value.name})`;
    const sql = `${which}(${pair}) FILTER (${by.name} IS NOT NULL AND ${value.name} IS NOT NULL)`;
    return `struct_extract(${which}(${this.#add(sql, { kind: "struct", fields })}), 'value')`;
  }

  /** The aggregate over state rows that equals the call over the rows themselves. Throws `NotPlain`. */
  metric({ name, distinct }: Call, [first, second, ...rest]: readonly Input[]): string {
    if (name === "count" && !distinct && !second) {
      return `CAST(coalesce(sum(${this.#count(first?.name ?? "*")}), 0) AS BIGINT)`;
    }
    if (first && !second) {
      if (name === "min" || name === "max") {
        return `${name}(${this.#add(`${name}(${storable(first).name})`, first.type)})`;
      }
      const spread = SPREADS.get(name);
      if (distinct && (spread || ["count", "sum", "avg", "mean"].includes(name))) {
        this.keys.add(storable(first));
        return `${name}(DISTINCT ${first.name})`;
      }
      if (spread) return this.#spread(numeric(name, first), spread);
      if (name === "sum") return this.#sum(numeric(name, first));
      if (name === "avg" || name === "mean") {
        return `CAST(${this.#sum(numeric(name, first))} AS DOUBLE) / sum(${this.#count(first.name)})`;
      }
    }
    if (first && second && rest.length === 0 && (ARG_MIN.has(name) || ARG_MAX.has(name))) {
      return this.#extreme(ARG_MIN.has(name) ? "min" : "max", storable(first), storable(second));
    }
    throw new NotPlain(`${name}() has no mergeable state`);
  }
}
