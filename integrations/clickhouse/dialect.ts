/** Plans in ClickHouse's SQL, with the meaning that they have in the embedded engine. */
import { type DataType, findColumn, sameType } from "../../src/model/data-type.js";
import { present } from "../../src/model/errors.js";
import { HELPER_PREFIX } from "../../src/model/system-columns.js";
import type { HashAlgorithm, Operator } from "../../src/plan/expr.js";
import type { Dialect } from "../../src/sql/dialect.js";
import { bareLiteral, quote, textLiteral, typedLiteral } from "./literals.js";
import { EXACT_TYPE, exactIn, isComposite, pair, queryType, storedType, valueIn } from "./types.js";

const HASHES: Record<HashAlgorithm, (text: string) => string> = {
  xxhash32: (text) => `toString(xxHash32(${text}))`,
  xxhash64: (text) => `toString(xxHash64(${text}))`,
  md5: (text) => `lower(hex(MD5(${text})))`,
  sha256: (text) => `lower(hex(SHA256(${text})))`,
};
const JOIN_TYPES = { inner: "INNER", left: "LEFT", full: "FULL", semi: "LEFT SEMI", anti: "LEFT ANTI" };
const EMPTY_STRUCT = "tuple(CAST(NULL AS Nullable(Bool)))";

const defaultOf = (type: string): string => `defaultValueOfTypeName(${textLiteral(type)})`;
const nullOf = (type: DataType): string =>
  isComposite(type) ? defaultOf(queryType(type)) : `CAST(NULL AS ${storedType(type)})`;
const isNull = (operand: string, type: DataType): string => `isNull(${isComposite(type) ? exactIn(operand) : operand})`;
const tuple = (items: readonly string[]): string => (items.length > 0 ? `tuple(${items.join(", ")})` : EMPTY_STRUCT);

/** A value inside a pair, as a pair of its own if it needs to be. */
function member(value: string, type: DataType, outer: string, key: string, isThere = "true"): string {
  if (!isComposite(type)) return value;
  const exact = exactIn(outer);
  const inner = `nullIf(nullIf(JSONExtractRaw(ifNull(${exact}, ''), ${key}), ''), 'null')`;
  return pair(value, `CAST(if(${exact} = '' AND ${isThere}, '', ${inner}) AS ${EXACT_TYPE})`);
}

/** Converts a value that is no pair. */
function converted(value: string, from: DataType, to: DataType, depth: number): string {
  if (sameType(from, to)) return value;
  if (from.kind === "null" && isComposite(to)) return defaultOf(storedType(to));
  if ("item" in from && "item" in to) {
    const item = `${HELPER_PREFIX}item${depth}`;
    const each = (list: string, type: DataType): string =>
      `arrayMap(${item} -> ${converted(item, type, to.item, depth + 1)}, ${list})`;
    if (from.kind === "list") return each(value, from.item);
    if (to.kind === "map") return `mapFromArrays(mapKeys(${value}), ${each(`mapValues(${value})`, from.item)})`;
    const entry = present(to.item.kind === "struct" ? to.item.fields[1] : undefined).type;
    return `arrayZip(mapKeys(${value}), ${converted(`mapValues(${value})`, { ...from, kind: "list" }, { kind: "list", item: entry }, depth)})`;
  }
  if (from.kind !== "struct" || to.kind !== "struct") return `CAST(${value} AS ${storedType(to)})`;
  return tuple(
    to.fields.map(({ name, type }) => {
      const source = findColumn(from.fields, name);
      if (!source) return defaultOf(storedType(type));
      return converted(`tupleElement(${value}, ${from.fields.indexOf(source) + 1})`, source.type, type, depth);
    }),
  );
}

function convert(operand: string, from: DataType, to: DataType): string {
  if (sameType(from, to)) return operand;
  if (!isComposite(to)) return converted(isComposite(from) ? valueIn(operand) : operand, from, to, 0);
  return from.kind === "null" ? nullOf(to) : pair(converted(valueIn(operand), from, to, 0), exactIn(operand));
}

/** NaN equals itself and is greater than every number. */
function compareFloats(operator: string, left: string, right: string): string {
  const [leftNan, rightNan] = [`isNaN(${left})`, `isNaN(${right})`];
  const hasNan = `${leftNan} + ${rightNan} > 0`;
  return `if(${hasNan}, ${leftNan} ${operator} ${rightNan}, ${left} ${operator} ${right})`;
}

function idText(id: string, type: DataType): string {
  switch (type.kind) {
    case "text":
      return `concat(toString(length(${id})), ':', ${id})`;
    case "bytes":
      return `hex(${id})`;
    case "timestamp":
      return `toString(toUnixTimestamp64Micro(${id}))`;
    case "float":
      return `leftPad(bin(reinterpretAsUInt64(${id})), 64, '0')`;
    default:
      return `toString(${id})`;
  }
}

function call(operator: Operator, args: readonly string[], types: readonly DataType[]): string {
  const [first = "", second = "", third = ""] = args;
  const type = types[0];
  const hasFloat = types.some(({ kind }) => kind === "float");
  switch (operator) {
    case "id_text":
      return idText(first, present(type));
    case "is_null":
      return isNull(first, present(type));
    case "same":
      return `isNotDistinctFrom(${first}, ${second})`;
    case "differs":
      return `ifNull(${call("<>", args, types)}, ${isNull(first, present(type))} <> ${isNull(second, present(type))})`;
    case "not":
      return `not(${first})`;
    case "and":
    case "or":
      return `${operator}(${args.join(", ")})`;
    case "like":
    case "ilike":
      // A backslash escapes nothing.
      return `${operator}(${first}, replaceAll(${second}, '\\\\', '\\\\\\\\'))`;
    case "if":
      return `if(${first}, ${second}, ${third})`;
    case "coalesce":
      if (!isComposite(present(type))) return `coalesce(${args.join(", ")})`;
      return args.reduceRight((rest, arg) => `if(${isNull(arg, present(type))}, ${rest}, ${arg})`);
    case "count":
      return type ? `toInt64(countIf(not(${isNull(first, type)})))` : "toInt64(count())";
    case "count_distinct":
      return `toInt64(uniqExact(${tuple(args)}))`;
    case "any_true":
      return `maxOrNull(${first})`;
    case "min":
    case "max":
      return `${operator}OrNull(${first})`;
    case "/":
      return `divide(${first}, ${second})`;
    case "%":
      return `modulo(${first}, ${hasFloat ? second : `nullIf(${second}, 0)`})`;
    case "+":
    case "-":
    case "*":
      // Left alone, integers wrap around.
      if (hasFloat) return `(${first} ${operator} ${second})`;
      return `accurateCast(toInt128(${first}) ${operator} ${second}, 'Nullable(Int64)')`;
    default:
      return hasFloat ? compareFloats(operator, first, second) : `(${first} ${operator} ${second})`;
  }
}

/**
 * A dialect for one statement. It gives each column of a plan a name of its own, since ClickHouse lets an alias hide a
 * column and reads a dot in a name as a path.
 */
export function clickhouseDialect(): Dialect {
  const names = new Map<string, string>();
  return {
    quote(name) {
      if (!names.has(name)) names.set(name, `${HELPER_PREFIX}${names.size}`);
      return present(names.get(name));
    },
    table: (path) => path.map(quote).join("."),
    placeholder: (_, parameter) =>
      "value" in parameter
        ? typedLiteral(parameter.value, parameter.type)
        : `(${parameter.values.map((value) => bareLiteral(value, parameter.type)).join(", ")})`,
    nullOf,
    call,
    convert,
    structField(struct, name, of) {
      const fields = of.kind === "struct" ? of.fields : [];
      const field = present(findColumn(fields, name));
      const value = `tupleElement(${valueIn(struct)}, ${fields.indexOf(field) + 1})`;
      return member(value, field.type, struct, textLiteral(name));
    },
    mapEntry: (map, key, item) =>
      member(`arrayElement(${valueIn(map)}, ${key})`, item, map, key, `mapContains(${valueIn(map)}, ${key})`),
    // Plans build structs of texts only.
    struct: (entries) => pair(tuple(entries.map(([, value]) => `toNullable(${value})`))),
    hash: (pieces, { algorithm, length }) =>
      `substring(${HASHES[algorithm](`concat(${[...pieces, "''"].join(", ")})`)}, 1, ${length})`,
    joinOrdered(value, order) {
      const members = `groupArrayIf(${tuple([...order, `assumeNotNull(${value})`])}, isNotNull(${value}))`;
      const joined = `arrayStringConcat(tupleElement(arraySort(${members}), ${order.length + 1}), '|')`;
      return `if(count(${value}) = 0, NULL, ${joined})`;
    },
    window: (name, operand, over) =>
      name === "row_number"
        ? `toInt64(row_number() OVER (${over}))`
        : `leadInFrame(toNullable(${operand})) OVER (${over} ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING)`,
    joinType: (type) => JOIN_TYPES[type],
    limitsByKey: true,
    inList: (operand, list) => `(${operand} IN ${list})`,
    mostSpeltValues: 0,
  };
}

/** A mutation runs under the server's own settings, where `transform_null_in` may make `NULL IN (…)` false. */
export function mutationDialect(): Dialect {
  const dialect = clickhouseDialect();
  return { ...dialect, inList: (operand, list) => `if(isNull(${operand}), NULL, ${dialect.inList(operand, list)})` };
}
