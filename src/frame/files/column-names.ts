/** Matches the names in a file with the columns that are expected of it. */

/** A name without its letter case, spaces and separators: `Video Id` and `videoId` are both `videoid`. */
export const plainName = (name: string): string =>
  name
    .normalize("NFC")
    .toLowerCase()
    .replace(/[\s_\-\u200b]/g, "");

export class ColumnNames {
  readonly #exact: ReadonlySet<string>;
  readonly #byPlainName = new Map<string, string>();

  /** Of two with the same plain name, the earlier is preferred. */
  constructor(expected: readonly string[]) {
    this.#exact = new Set(expected);
    for (const name of expected.toReversed()) this.#byPlainName.set(plainName(name), name);
  }

  get plain(): ReadonlySet<string> {
    return new Set(this.#byPlainName.keys());
  }

  /** The expected column that a name stands for, else the name itself. */
  match(name: string): string {
    return this.#exact.has(name) ? name : (this.#byPlainName.get(plainName(name)) ?? name);
  }
}
