/** The tables of a database that belong to one store, by their names without its prefix. */
import { findColumn } from "../../src/model/data-type.js";
import { MetaxyError } from "../../src/model/errors.js";
import { FEATURE_VERSION } from "../../src/model/system-columns.js";
import { show } from "../../src/model/text.js";
import type { SqlSession, SqlTable } from "./driver.js";
import { LOG_NAMES } from "./logs.js";

const holdsSamples = ({ columns }: SqlTable): boolean => findColumn(columns, FEATURE_VERSION) !== undefined;

export class Catalog {
  private constructor(private readonly tables: ReadonlyMap<string, SqlTable>) {}

  static async read(session: SqlSession, prefix: string): Promise<Catalog> {
    const own = (await session.tables()).filter(({ name }) => name.startsWith(prefix));
    return new Catalog(new Map(own.map((table) => [table.name.slice(prefix.length), table])));
  }

  /** Those of the tables of samples. */
  get names(): string[] {
    return [...this.tables]
      .filter(([name, table]) => holdsSamples(table) && !LOG_NAMES.includes(name))
      .map(([name]) => name);
  }

  /** A table that merely has a feature's name must not be read, altered or dropped as the feature's. */
  find(name: string): SqlTable | undefined {
    const table = this.tables.get(name);
    if (!table || holdsSamples(table) || LOG_NAMES.includes(name)) return table;
    throw new MetaxyError(
      "SCHEMA_MISMATCH",
      `The table ${show(table.name)} is not one of Metaxy's: it has no column ${FEATURE_VERSION}. ` +
        "Rename the table or the feature, or give the store a tablePrefix.",
    );
  }
}
