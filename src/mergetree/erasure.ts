/** Removes rows for good, by rewriting the parts that hold them. */
import { embeddedExecutor, rowsOf } from "../engine/executor.js";
import { COMMIT, POSITION } from "../model/system-columns.js";
import { distinct, match, union } from "../plan/plan.js";
import type { Erasure } from "../store/backend.js";
import type { Edit, Part, Table } from "./format.js";
import { partRows } from "./part-rows.js";
import type { PartWriter, Staged } from "./part-writer.js";
import { adding } from "./staging.js";
import { keysOf, partitionsOf, type State } from "./state.js";
import { fileOf, type Tree } from "./tree.js";

/** The edit that records, as of `commit`, that a feature version has lost rows. */
export function losingRows(
  table: Table | undefined,
  version: string,
  commit: number,
  horizon = commit,
): Pick<Edit, "horizons"> {
  const earlier = table?.horizons.find((it) => it.feature_version === version)?.latest ?? 0;
  return { horizons: [{ feature_version: version, latest: Math.max(earlier, horizon), history: commit }] };
}

/** A part can be replaced only once in a commit. */
export function onePerVersion(erasures: readonly Erasure[]): Erasure[] {
  const joined = new Map<string, Erasure>();
  for (const erasure of erasures) {
    const name = `${erasure.table}/${erasure.version}`;
    const earlier = joined.get(name);
    joined.set(name, earlier ? { ...earlier, rows: union([earlier.rows, erasure.rows]), horizon: undefined } : erasure);
  }
  return [...joined.values()];
}

/** Rows are known by commit and position, which merges keep, so an erasure follows its rows into merged parts. */
export class PendingErasure {
  readonly #replacements = new Map<string, Staged | undefined>();

  private constructor(
    private readonly tree: Tree,
    private readonly erasure: Erasure,
    private readonly commits: readonly number[],
  ) {}

  static async of(tree: Tree, erasure: Erasure, signal: AbortSignal | undefined): Promise<PendingErasure> {
    const commits = await rowsOf(embeddedExecutor(signal), distinct(erasure.rows, [COMMIT]));
    return new PendingErasure(
      tree,
      erasure,
      commits.map((row) => Number(row[COMMIT])),
    );
  }

  #touched(state: State): Part[] {
    const parts = partitionsOf(state.tables.get(this.erasure.table)).get(this.erasure.version) ?? [];
    return parts.filter((part) =>
      this.commits.some((commit) => part.first_commit <= commit && commit <= part.last_commit),
    );
  }

  async rewrite(state: State, writer: PartWriter, staged: Staged[]): Promise<void> {
    const table = state.tables.get(this.erasure.table);
    for (const part of this.#touched(state)) {
      if (!table || this.#replacements.has(part.name)) continue;
      await this.tree.checker.require(table.name, part, true, writer.io);
      const file = fileOf(this.tree, table, part);
      const kept = match("anti", partRows(file, file.layout, { latest: false }), this.erasure.rows, [COMMIT, POSITION]);
      const written = await writer.writeAgain(table.name, kept, keysOf(part), part.superseded === 0, part.bytes);
      const { level, first_commit, last_commit } = part;
      const replacement = written && { ...written, part: { ...written.part, level, first_commit, last_commit } };
      if (replacement) staged.push(replacement);
      this.#replacements.set(part.name, replacement);
    }
  }

  /** Undefined if a merge has moved some of the rows since they were rewritten. */
  editOn(state: State): Edit | undefined {
    const removed = this.#touched(state).map(({ name }) => name);
    if (!removed.every((name) => this.#replacements.has(name))) return undefined;
    const { table: name, version, horizon } = this.erasure;
    const table = state.tables.get(name);
    const replacements = removed.flatMap((part) => this.#replacements.get(part) ?? []);
    return {
      table: name,
      removed,
      ...adding(table, replacements),
      ...losingRows(table, version, state.commit + 1, horizon),
    };
  }
}
