import type { ReactNode } from "react";
import { count } from "../format.js";

/** A cell that is null shows a dash. */
export type TableColumn<Row> = { readonly title: string } & (
  | {
      readonly cell: (row: Row) => ReactNode;
      /** `number` aligns right, and `wide` takes the spare width and wraps. */
      readonly kind?: "number" | "wide";
    }
  | { readonly number: (row: Row) => number | null; readonly format?: (value: number) => string }
);

const kindOf = <Row,>(column: TableColumn<Row>) => ("cell" in column ? column.kind : "number");

function contentOf<Row>(column: TableColumn<Row>, row: Row): ReactNode {
  if ("cell" in column) return column.cell(row);
  const value = column.number(row);
  return value === null ? null : (column.format ?? count)(value);
}

interface TableProps<Row> {
  rows: readonly Row[];
  columns: readonly TableColumn<Row>[];
  /** Shown when there are no rows. */
  empty?: ReactNode;
}

export function Table<Row>({ rows, columns, empty }: TableProps<Row>) {
  if (rows.length === 0) return <p className="panel nothing">{empty}</p>;
  return (
    <div className="panel scrolls">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.title} className={kindOf(column)} scope="col">
                {column.title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, position) => (
            // biome-ignore lint/suspicious/noArrayIndexKey: rows hold no state, and need not have an identity
            <tr key={position}>
              {columns.map((column) => (
                <td key={column.title} className={kindOf(column)}>
                  {contentOf(column, row) ?? <span className="faint">–</span>}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
