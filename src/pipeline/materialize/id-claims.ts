/** Refuses results whose rows share an ID: the store would keep only the last, and the input that lost would be new again. */
import { MetaxyError } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { describeKey } from "../../model/text.js";
import { valueIdentity } from "../../plan/expr.js";
import type { Job } from "./job.js";
import { pick } from "./keys.js";

/** Keeps memory flat. A mistake in the choice of IDs shows long before that many rows. */
const MOST_REMEMBERED = 200_000;

/** Undefined if a part is missing, which the check of the row reports, or a default fills. */
function identityOf(row: UntypedRow, names: readonly string[]): string | undefined {
  const values = names.map((name) => row[name]);
  if (values.some((value) => value === undefined || value === null)) return undefined;
  return values.length === 1 ? valueIdentity(values[0]) : JSON.stringify(values.map(valueIdentity));
}

export class IdClaims {
  /** The ID columns that `compute` chooses. */
  readonly #chosen: readonly string[];
  /** The key of the input that gave each ID. Absent if IDs contain the key, so that two inputs cannot share one. */
  readonly #owners: Map<string, UntypedRow> | undefined;

  constructor(private readonly job: Job) {
    const { keys, spec } = job;
    this.#chosen = spec.idColumns.filter((name) => !keys.includes(name));
    this.#owners = keys.every((name) => spec.idColumns.includes(name)) ? undefined : new Map();
  }

  /** `rows` are all those of the input that `record` has the key of. A retry may claim the same IDs again. */
  claim(record: UntypedRow, rows: readonly UntypedRow[]): void {
    if (rows.length > 1) this.#requireDistinct(rows);
    if (!this.#owners) return;
    const { keys, spec } = this.job;
    const key = pick(record, keys);
    if (this.#owners.size > MOST_REMEMBERED) this.#owners.clear();
    for (const row of rows) {
      const id = identityOf(row, spec.idColumns);
      if (id === undefined) continue;
      const owner = this.#owners.get(id) ?? key;
      if (owner !== key && identityOf(owner, keys) !== identityOf(key, keys)) throw this.#taken(row, owner);
      this.#owners.set(id, key);
    }
  }

  #requireDistinct(children: readonly UntypedRow[]): void {
    const seen = new Set<string>();
    for (const child of children) {
      const id = identityOf(child, this.#chosen);
      if (id === undefined) continue;
      if (seen.has(id))
        throw new MetaxyError(
          "INVALID_ROW",
          `compute gave several children with ${this.#idOf(child)}, and only one can be stored. ` +
            "Leave out the repeats, or add an ID column that tells them apart.",
        );
      seen.add(id);
    }
  }

  #taken(row: UntypedRow, owner: UntypedRow): MetaxyError {
    return new MetaxyError(
      "INVALID_ROW",
      `compute gave a row with ${this.#idOf(row)}, as it did for the input ${describeKey(owner)}, and only one can be ` +
        "stored. Add the input's key to the ID columns, or give the dep aggregation lineage to make one row of many.",
    );
  }

  #idOf(row: UntypedRow): string {
    return describeKey(pick(row, this.job.spec.idColumns));
  }
}
