/** The functions of `store.sql` and `store.aggregate` that the server can compute with the embedded engine's result. */
import { BOOLEAN, type DataType, FLOAT, INTEGER, isNumeric, TEXT, TIMESTAMP } from "../../src/model/data-type.js";
import { call, cast, choose, compare, countRows, type Expr, literal, not } from "../../src/plan/expr.js";
import { ARG_MAX, ARG_MIN } from "../../src/store/query/checked-query.js";

type Spelling = (...args: string[]) => string;

const native = (type: DataType, args: readonly Expr[], spell: Spelling): Expr => ({
  kind: "native",
  args,
  type,
  sql: (all) => spell(...all),
});

const wholeNumber = (sql: string): string => `accurateCast(${sql}, 'Nullable(Int64)')`;
const isScalar = ({ type }: Expr): boolean => isNumeric(type) || ["text", "boolean", "timestamp"].includes(type.kind);
const constantText = (expr: Expr | undefined): string | undefined =>
  expr?.kind === "literal" && typeof expr.value === "string" ? expr.value.toLowerCase() : undefined;

const TIME_PARTS = new Map(
  Object.entries({
    year: "toYear",
    quarter: "toQuarter",
    month: "toMonth",
    week: "toISOWeek",
    day: "toDayOfMonth",
    hour: "toHour",
    minute: "toMinute",
    second: "toSecond",
  }),
);
const UNIT_MICROS = new Map(Object.entries({ second: 1e6, minute: 6e7, hour: 3.6e9, day: 8.64e10, week: 6.048e11 }));
const UNIT_MONTHS = new Map(Object.entries({ month: 1, quarter: 3, year: 12 }));
/** 1970 began on a Thursday, and weeks begin on Mondays. */
const WEEK_SHIFT_MICROS = 3 * 8.64e10;

/** By arithmetic, since ClickHouse's own functions stop at 1970 unless a setting that no view can keep says otherwise. */
function truncated(unit: string, time: Expr): Expr | undefined {
  const [micros, months] = [UNIT_MICROS.get(unit), UNIT_MONTHS.get(unit)];
  if (months) {
    return native(TIMESTAMP, [time], (it) => {
      const month = `intDiv(toMonth(${it}) - 1, ${months}) * ${months} + 1`;
      return `toDateTime64(makeDate32(toYear(${it}), ${month}, 1), 6, 'UTC')`;
    });
  }
  if (!micros) return undefined;
  return native(TIMESTAMP, [time], (it) => {
    const all = `toUnixTimestamp64Micro(${it})`;
    const rest = `positiveModulo(${all} + ${unit === "week" ? WEEK_SHIFT_MICROS : 0}, toInt64(${micros}))`;
    return `fromUnixTimestamp64Micro(toInt64(${all} - ${rest}), 'UTC')`;
  });
}

function ofTime(name: string, [first, second, ...rest]: readonly Expr[]): Expr | undefined {
  const time = second ?? first;
  if (time?.type.kind !== "timestamp" || rest.length > 0) return undefined;
  const unit = constantText(first) ?? "";
  if (name === "date_trunc" || name === "datetrunc") return truncated(unit, time);
  const part = TIME_PARTS.get(name === "date_part" || name === "datepart" ? unit : second ? "" : name);
  return part ? native(INTEGER, [time], (it) => `toInt64(${part}(${it}))`) : undefined;
}

function ofTexts(name: string, args: readonly Expr[]): Expr | undefined {
  if (!args.every(({ type }) => type.kind === "text")) return undefined;
  if (args.length === 1)
    return name === "length" ? native(INTEGER, args, (it) => `toInt64(lengthUTF8(${it}))`) : undefined;
  if (args.length !== 2) return undefined;
  if (name === "||") return native(TEXT, args, (left, right) => `concat(${left}, ${right})`);
  if (name === "starts_with") return native(BOOLEAN, args, (text, start) => `startsWith(${text}, ${start})`);
  if (name === "ends_with") return native(BOOLEAN, args, (text, end) => `endsWith(${text}, ${end})`);
  if (name === "contains") return native(BOOLEAN, args, (text, part) => `(position(${text}, ${part}) > 0)`);
  const [, negated, anyCase] = /^(!?)~~(\*?)$/.exec(name) ?? [];
  if (negated === undefined) return undefined;
  const matches = call(anyCase ? "ilike" : "like", BOOLEAN, ...args);
  return negated ? not(matches) : matches;
}

const MOST_ROUNDED_DIGITS = 15;

function ofNumbers(name: string, args: readonly Expr[]): Expr | undefined {
  const [first, second, ...rest] = args;
  if (!first || rest.length > 0 || !args.every(({ type }) => isNumeric(type))) return undefined;
  const type = args.some((it) => it.type.kind === "float") ? FLOAT : INTEGER;
  if (name === "round" && first.type.kind === "float") {
    const digits = second ? (second.kind === "literal" ? Number(second.value) : -1) : 0;
    if (!Number.isInteger(digits) || digits < 0 || digits > MOST_ROUNDED_DIGITS) return undefined;
    // ClickHouse's own rounds halves to even.
    return native(FLOAT, [first], (it) => {
      const scaled = `(${it} * 1e${digits})`;
      const away = `if(abs(${scaled} - trunc(${scaled})) >= 0.5, sign(${it}), 0)`;
      return `if(isFinite(${scaled}), (trunc(${scaled}) + ${away}) / 1e${digits}, ${it})`;
    });
  }
  if (second) {
    if (name === "+" || name === "-" || name === "*" || name === "%") return call(name, type, first, second);
    if (name === "/") return call(name, FLOAT, first, second);
    const isWhole = name === "//" && type === INTEGER;
    return isWhole ? native(type, args, (left, right) => `intDiv(${left}, nullIf(${right}, 0))`) : undefined;
  }
  if (name === "-") return call("*", type, first, literal(-1, type));
  if (name === "abs") return native(type, args, (it) => (type === FLOAT ? `abs(${it})` : wholeNumber(`abs(${it})`)));
  const rounds = type === FLOAT && ["floor", "ceil", "ceiling"].includes(name);
  return rounds ? native(FLOAT, args, (it) => `${name}(${it})`) : undefined;
}

export function scalarCall(name: string, args: readonly Expr[]): Expr | undefined {
  const [first, second] = args;
  if (name === "nullif" && first && second && isScalar(first) && first.type.kind === second.type.kind)
    return choose(compare("=", first, second), literal(null, first.type), first);
  return ofNumbers(name, args) ?? ofTexts(name, args) ?? ofTime(name, args);
}

/** ClickHouse's name, and the fewest values that give a result. */
const STATISTICS = new Map<string, readonly [string, number]>([
  ["avg", ["avg", 1]],
  ["mean", ["avg", 1]],
  ["median", ["quantileExactInclusive(0.5)", 1]],
  ["var_pop", ["varPopStable", 1]],
  ["var_samp", ["varSampStable", 2]],
  ["variance", ["varSampStable", 2]],
  ["stddev_pop", ["stddevPopStable", 1]],
  ["stddev_samp", ["stddevSampStable", 2]],
  ["stddev", ["stddevSampStable", 2]],
]);

function extreme(name: "min" | "max", value: Expr): Expr {
  if (value.type.kind !== "float") return call(name, value.type, value);
  // NaN is greater than every number.
  return native(FLOAT, [value], (it) => {
    const ofNumbers = `${name}OrNullIf(${it}, not(isNaN(${it})))`;
    const nan = `if(countIf(isNaN(${it})) > 0, nan, NULL)`;
    return name === "min" ? `coalesce(${ofNumbers}, ${nan})` : `coalesce(${nan}, ${ofNumbers})`;
  });
}

/** Rows with a null in either are skipped, and a tie goes to the least or the greatest value. */
function atExtreme(name: "min" | "max", value: Expr, by: Expr): Expr {
  return native(value.type, [value, by], (it, rank) => {
    const known = `isNotNull(${it}) AND isNotNull(${rank})`;
    return `if(countIf(${known}) = 0, NULL, tupleElement(${name}If(tuple(${rank}, ${it}), ${known}), 2))`;
  });
}

export function aggregateCall(name: string, distinct: boolean, args: readonly Expr[]): Expr | undefined {
  const [first, second, ...rest] = args;
  if (!first) return name === "count" ? countRows() : undefined;
  if (name === "count" && !distinct && !second) return call("count", INTEGER, first);
  if (rest.length > 0 || !args.every(isScalar)) return undefined;
  if (second) {
    const which = ARG_MIN.has(name) ? "min" : ARG_MAX.has(name) ? "max" : undefined;
    return which && atExtreme(which, first, second);
  }
  if (name === "min" || name === "max") return extreme(name, first);
  if (name === "count") return native(INTEGER, [asKey(first)], (it) => `toInt64(uniqExact(${it}))`);
  if (distinct) return undefined;
  if (first.type.kind === "boolean") {
    if (name === "bool_and" || name === "bool_or") return extreme(name === "bool_and" ? "min" : "max", first);
    const counts = name === "count_if" || name === "countif";
    return counts ? native(INTEGER, args, (it) => `toInt64(sumOrNull(toUInt8(${it})))`) : undefined;
  }
  if (!isNumeric(first.type)) return undefined;
  if (name === "sum") {
    const isFloat = first.type.kind === "float";
    return native(first.type, args, (it) => (isFloat ? `sumOrNull(${it})` : wholeNumber(`sumOrNull(toInt128(${it}))`)));
  }
  const [spelling, fewest] = STATISTICS.get(name) ?? [];
  if (!spelling) return undefined;
  return native(FLOAT, [cast(first, FLOAT)], (it) => `if(count(${it}) < ${fewest}, NULL, ${spelling}(${it}))`);
}

/** A value to group by. The server tells floats apart by their bits, of which zero and NaN have several. */
export const asKey = (value: Expr): Expr =>
  value.type.kind === "float" ? native(FLOAT, [value], (it) => `if(isNaN(${it}), nan, ${it} + 0.0)`) : value;
