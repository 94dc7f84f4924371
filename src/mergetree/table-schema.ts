/**
 * The types of a table's columns, by feature version. Does no I/O.
 *
 * A table has one list of columns, which only widens, until a write gives a column an unrelated type. The table then takes
 * the new type, and each feature version that holds values of the old one is pinned to it. A version's own types never
 * do more than widen, so its parts can always be merged.
 */
import { type Column, findColumn, widen } from "../model/data-type.js";
import { evolve } from "../plan/schema-change.js";
import type { Schema, Table } from "./format.js";
import { layoutOf, partitionsOf } from "./state.js";

type Types = Omit<Schema, "commit">;

const pinsOf = ({ pinned }: Types, version: string): Column[] =>
  pinned?.find((it) => it.feature_version === version)?.columns ?? [];

/** The columns in which a feature version's parts can hold values, with the types that they are read as. */
export function columnsAt(table: Table, schema: Types, version: string): Column[] {
  const parts = table.parts.filter((part) => part.feature_version === version);
  const layouts = [...new Set(parts.map((part) => layoutOf(table, part)))];
  const held = new Set(layouts.flat().flatMap(({ name, type }) => (type.kind === "null" ? [] : name)));
  const pins = pinsOf(schema, version);
  return schema.columns.filter(({ name }) => held.has(name)).map((it) => findColumn(pins, it.name) ?? it);
}

/** The table's types once the `written` feature versions have rows with the `given` columns. */
export function evolveSchema(
  table: Table | undefined,
  given: readonly Column[],
  written: readonly string[],
  action: string,
): Types {
  const schema = table?.schemas.at(-1);
  if (!table || !schema) return { columns: evolve([], given, action) };
  const fits = ({ name, type }: Column): boolean => !!widen(findColumn(schema.columns, name)?.type ?? type, type);
  if (!schema.pinned && given.every(fits)) return { columns: evolve(schema.columns, given, action) };

  const versions = [...partitionsOf(table).keys()].map((version) => {
    const held = columnsAt(table, schema, version);
    const grown = written.includes(version) ? evolve(held, given, action) : held;
    return { version, held, grown };
  });
  // Old code that writes to its own version again leaves the table's types to the newer code.
  const isHeldByWriters = ({ name }: Column): boolean =>
    written.every((version) => findColumn(versions.find((it) => it.version === version)?.held ?? [], name));
  const retyped = given.filter((it) => !fits(it) && !isHeldByWriters(it));
  const replaced = schema.columns.map((it) => findColumn(retyped, it.name) ?? it);
  const columns = evolve(replaced, given.filter(fits), action);
  const pinned = versions.flatMap(({ version, grown }) => {
    const pins = [...pinsOf(schema, version), ...retyped];
    const own = grown.filter(({ name }) => findColumn(pins, name));
    return own.length > 0 ? [{ feature_version: version, columns: own }] : [];
  });
  return { columns, ...(pinned.length + retyped.length > 0 && { pinned }) };
}
