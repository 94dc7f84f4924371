/** Tables that describe the store itself. They are built when a query names them. */
import { type Relation, RelationBuilder } from "../../engine/relation.js";
import { CHUNK_ROWS } from "../../engine/vectors.js";
import type { Column, DataType } from "../../model/data-type.js";

export interface SystemTable {
  readonly columns: readonly Column[];
  /** Each row's values, in the order of the columns. */
  rows(): AsyncIterable<readonly unknown[]>;
}

type Items<Item> = Iterable<Item> | AsyncIterable<Item>;

/** A table with a row for each item. Each column is a type and a way to get its value; undefined is null. */
export function systemTable<Item>(
  items: () => Items<Item> | Promise<Items<Item>>,
  columns: Readonly<Record<string, readonly [type: DataType, valueOf: (item: Item) => unknown]>>,
): SystemTable {
  return {
    columns: Object.entries(columns).map(([name, [type]]) => ({ name, type })),
    async *rows() {
      const source = await items();
      // Copied at once, since a log may move on while its rows are being read.
      for await (const item of Symbol.iterator in source ? [...source] : source) {
        yield Object.values(columns).map(([, read]) => read(item) ?? null);
      }
    },
  };
}

export function loadSystemTable(table: SystemTable): Promise<Relation> {
  const { columns } = table;
  return RelationBuilder.build(async (builder) => {
    const batch: (readonly unknown[])[] = [];
    const flush = async (): Promise<void> => {
      const rows = batch.splice(0);
      const values = columns.map((_, position) => rows.map((row) => row[position]));
      if (rows.length > 0) await builder.addValues(columns, values, rows.length);
    };
    for await (const row of table.rows()) if (batch.push(row) === CHUNK_ROWS) await flush();
    await flush();
    return columns;
  });
}
