/** Lays rows out in columns that fit a width. */
import { bold, counted, dim, formatNumber, render, type Text } from "./text.js";
import { pad, truncate, widthOf } from "./width.js";

/** A number is grouped in thousands and makes its column right-aligned. */
export type Cell = Text | number | null | undefined;

export interface TableSettings {
  /** In terminal columns. May be infinite. */
  readonly width: number;
  /** No column is cut narrower than this. If they do not all fit then, the last ones are left out. */
  readonly narrowest?: number;
  /** For each column, whether it holds numbers, which are aligned right and never cut. */
  readonly numeric?: readonly boolean[];
}

const GAP = "  ";

const textOf = (cell: Cell): Text => (typeof cell === "number" ? formatNumber(cell) : (cell ?? ""));
const span = (widths: readonly number[]): number => widths.reduce((sum, it) => sum + it + GAP.length, -GAP.length);

/** Takes the excess from the widest columns. */
function fitted(wanted: readonly number[], least: readonly number[], width: number): number[] {
  if (span(wanted) <= width) return [...wanted];
  const widths = [...least];
  while (widths.length > 1 && span(widths) > width) widths.pop();
  if (span(widths) > width) return [width];
  for (let spare = width - span(widths), grew = true; grew; ) {
    grew = false;
    for (const [column, current] of widths.entries()) {
      if (spare === 0 || current >= (wanted[column] ?? 0)) continue;
      widths[column] = current + 1;
      spare--;
      grew = true;
    }
  }
  return widths;
}

/** Takes its column widths from a sample of the rows, so that the rest can be streamed. */
export class TableLayout {
  readonly #widths: readonly number[];
  readonly #numeric: readonly boolean[];

  constructor(
    private readonly header: readonly string[],
    sample: readonly (readonly Cell[])[],
    private readonly settings: TableSettings,
  ) {
    const { width, narrowest = 10 } = settings;
    this.#numeric = settings.numeric ?? header.map((_, at) => sample.some((row) => typeof row[at] === "number"));
    const contents = header.map((_, at) => sample.reduce((most, row) => Math.max(most, widthOf(textOf(row[at]))), 0));
    // One huge value must not pad every other row to its length.
    const widest = Number.isFinite(width) ? width : 120;
    const wanted = header.map((name, at) => Math.min(Math.max(widthOf(name), contents[at] ?? 0), widest));
    const least = wanted.map((it, at) =>
      Math.min(it, Math.max(narrowest, this.#numeric[at] ? (contents[at] ?? 0) : 0)),
    );
    this.#widths = fitted(wanted, least, width);
  }

  heading(): Text {
    return this.line(this.header.map(bold));
  }

  line(row: readonly Cell[]): Text {
    const cells = this.#widths.map((width, at) => {
      const text = textOf(row[at]);
      return Number.isFinite(this.settings.width) ? truncate(text, width) : text;
    });
    while (cells.length > 0 && render(cells.at(-1) ?? "", false) === "") cells.pop();
    return cells.map((cell, at) => {
      const width = this.#widths[at] ?? 0;
      const aligned = this.#numeric[at] ? pad(cell, width, "left") : at < cells.length - 1 ? pad(cell, width) : cell;
      return at === 0 ? aligned : [GAP, aligned];
    });
  }

  /** Names the columns that were left out, if any were. */
  footnote(): Text[] {
    const omitted = this.header.slice(this.#widths.length);
    if (omitted.length === 0) return [];
    return [
      truncate(dim(`No room for ${counted(omitted.length, "column")}: ${omitted.join(", ")}`), this.settings.width),
    ];
  }
}

export function tableLines(header: readonly string[], rows: readonly (readonly Cell[])[], width: number): Text[] {
  const layout = new TableLayout(header, rows, { width });
  return [layout.heading(), ...rows.map((row) => layout.line(row)), ...layout.footnote()];
}
