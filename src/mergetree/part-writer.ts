/** Turns rows into part files. A file is synced and in place before any commit names it. */

import { randomUUID } from "node:crypto";
import { dirname, join } from "node:path";
import { database } from "../engine/database.js";
import { copyStatement, type Executor, embeddedExecutor, rowsOf } from "../engine/executor.js";
import { type Column, INTEGER, isBulky, sameNames } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import { COMMIT, FEATURE_VERSION, HELPER_PREFIX, POSITION } from "../model/system-columns.js";
import { show } from "../model/text.js";
import {
  and,
  anyTrue,
  call,
  choose,
  compare,
  countRows,
  type Expr,
  greatest,
  integer,
  isNull,
  least,
  literal,
  not,
  text,
} from "../plan/expr.js";
import { aggregate, column, conform, extend, filter, type Named, type Plan, sort, sortEarly } from "../plan/plan.js";
import type { Statement } from "../sql/compile.js";
import type { Append } from "../store/backend.js";
import type { Folder } from "./folder.js";
import { type Layout, type Part, SAFE_NAME, sha256 } from "./format.js";
import { hasRange, storedRange } from "./key-range.js";
import { PART_COLUMNS, SUPERSEDED } from "./part-rows.js";
import type { Admission } from "./scheduler/admission.js";

/** A part that is on disk but in no commit yet. */
export interface Staged {
  readonly table: string;
  readonly part: Part;
  readonly layout: Layout;
}

export type Copy = (statement: Statement) => Promise<number>;
type Contents = Pick<Part, "feature_version" | "rows" | "superseded" | "keys">;

/** Small enough that a read by ID touches little, large enough to scan at full speed. */
const ROW_GROUP_ROWS = 65_536;
const BULKY_ROW_GROUP_ROWS = 4096;
/** For estimates, which are settled once the file is written. */
const USUAL_VALUE_BYTES = 4;

export function storedColumns({ columns }: Plan): Column[] {
  return columns.filter(({ name }) => !name.startsWith(HELPER_PREFIX)).map(({ name, type }) => ({ name, type }));
}

/** What each feature version among the rows holds. `superseded` is an aggregate that counts such rows. */
async function contentsOf(
  executor: Executor,
  rows: Plan,
  keys: readonly string[],
  superseded: Expr,
): Promise<Contents[]> {
  const ranges = keys.flatMap((name, index): Named[] => {
    const key = column(rows, name);
    return hasRange(key.type)
      ? [
          // No range holds a null, which an ID can be after a change of ID columns.
          [`least${index}`, choose(anyTrue(isNull(key)), literal(null, key.type), least(key))],
          [`greatest${index}`, greatest(key)],
        ]
      : [];
  });
  const totals: Named[] = [["rows", countRows()], ["superseded", superseded], ...ranges];
  const found = await rowsOf(executor, aggregate(rows, [["version", column(rows, FEATURE_VERSION)]], totals));
  return found.map((it) => ({
    feature_version: String(it.version),
    rows: Number(it.rows),
    superseded: Number(it.superseded),
    keys: keys.map((name, index) => ({
      name,
      range: storedRange(it[`least${index}`] ?? null, it[`greatest${index}`] ?? null),
    })),
  }));
}

function withSuperseded(rows: Plan, keys: readonly string[], commit: Expr): Plan {
  const partition = keys.map((name) => column(rows, name));
  const order = [COMMIT, POSITION].map((name) => ({ by: column(rows, name) }));
  return extend(rows, [
    [SUPERSEDED, { kind: "window", name: "next", args: [commit], partition, order, type: INTEGER }],
  ]);
}

/** The last defence against a fault that drops rows on their way into a part. */
export function requireRows(path: string, found: number, expected: number): void {
  if (found === expected) return;
  throw new MetaxyError(
    "IO_FAILED",
    `${path} came out with ${found} rows instead of ${expected}. Nothing was changed. Check the disk, then retry.`,
  );
}

export class PartWriter {
  constructor(
    private readonly folder: Folder,
    readonly io: Admission,
    private readonly copy: Copy = (statement) => database.execute(statement, io.caller.signal),
  ) {}

  /** One part per feature version among the rows, added to `staged` as soon as it exists. */
  async writeFresh({ table, keys, keysByVersion = new Map(), rows }: Append, staged: Staged[]): Promise<void> {
    const isAt = (version: string): Expr => compare("=", column(rows, FEATURE_VERSION), text(version));
    const others = [...keysByVersion].filter(([, own]) => !sameNames(own, keys));
    for (const [version, own] of others) await this.#writeVersions(table, own, filter(rows, isAt(version)), staged);
    await this.#writeVersions(table, keys, filter(rows, and(others.map(([version]) => not(isAt(version))))), staged);
  }

  async #writeVersions(table: string, keys: readonly string[], rows: Plan, staged: Staged[]): Promise<void> {
    const distinctKeys = call("count_distinct", INTEGER, ...keys.map((name) => column(rows, name)));
    const versions = await contentsOf(
      embeddedExecutor(this.io.caller.signal),
      rows,
      keys,
      call("-", INTEGER, countRows(), distinctKeys),
    );
    for (const contents of versions) {
      const version = contents.feature_version;
      if (!SAFE_NAME.test(version)) {
        const problem = `${show(version)} cannot be a feature version. Use letters, digits, "_", "." and "-", or leave out preserveFeatureVersion.`;
        throw new MetaxyError("INVALID_ROW", `Cannot write to the table ${show(table)}: ${problem}`);
      }
      const own = versions.length > 1 ? filter(rows, compare("=", column(rows, FEATURE_VERSION), text(version))) : rows;
      const plain = conform(own, [...storedColumns(rows), ...PART_COLUMNS]);
      const marked = contents.superseded > 0 ? withSuperseded(plain, keys, integer(0)) : plain;
      const ordered = sortEarly(marked, contents.superseded > 0 ? [...keys, POSITION] : keys);
      staged.push(
        present(
          await this.#write(
            table,
            ordered,
            contents.rows * rows.columns.length * USUAL_VALUE_BYTES,
            async () => contents,
          ),
        ),
      );
    }
  }

  /** One part of rows that have their `COMMIT` and `POSITION`, unless there are none. */
  writeAgain(
    table: string,
    rows: Plan,
    keys: readonly string[],
    distinct: boolean,
    bytes: number,
  ): Promise<Staged | undefined> {
    const plain = conform(rows, [...storedColumns(rows), ...PART_COLUMNS]);
    const ordered = distinct
      ? sort(plain, keys)
      : sort(withSuperseded(plain, keys, column(plain, COMMIT)), [...keys, COMMIT, POSITION]);
    return this.#write(table, ordered, bytes, async (path) => {
      const written: Plan = { kind: "files", paths: [path], columns: plain.columns };
      return (
        await contentsOf(
          embeddedExecutor(this.io.caller.signal),
          written,
          keys,
          call("count", INTEGER, column(written, SUPERSEDED)),
        )
      )[0];
    });
  }

  async #write(
    table: string,
    rows: Plan,
    estimate: number,
    describe: (path: string) => Promise<Contents | undefined>,
  ): Promise<Staged | undefined> {
    let staged: Staged | undefined;
    try {
      await this.io.writeFile(estimate, async () => {
        staged = await this.#stage(table, rows, describe);
        return staged?.part.bytes ?? 0;
      });
      return staged;
    } catch (error) {
      if (staged) await this.folder.discard(this.folder.part(table, staged.part));
      throw error;
    }
  }

  async #stage(
    table: string,
    rows: Plan,
    describe: (path: string) => Promise<Contents | undefined>,
  ): Promise<Staged | undefined> {
    const { folder } = this;
    const name = randomUUID();
    const draft = join(folder.staging, `${name}.parquet`);
    const columns = storedColumns(rows);
    const groupRows = columns.some(({ type }) => isBulky(type)) ? BULKY_ROW_GROUP_ROWS : ROW_GROUP_ROWS;
    try {
      const written = await this.copy(
        copyStatement(rows, draft, [`ROW_GROUP_SIZE ${groupRows}`, "PARQUET_VERSION v2"]),
      );
      const contents = await describe(draft);
      requireRows(draft, contents?.rows ?? 0, written);
      if (!contents) return undefined;
      const layout = { id: sha256(JSON.stringify(columns)).slice(0, 16), columns };
      const file = await this.#place(draft, folder.part(table, { ...contents, name }));
      return {
        table,
        layout,
        part: { name, ...contents, ...file, level: 0, first_commit: 0, last_commit: 0, layout: layout.id },
      };
    } finally {
      await folder.discard(draft);
    }
  }

  async #place(draft: string, path: string): Promise<Pick<Part, "bytes" | "modified" | "sha256">> {
    const { disk } = this.folder;
    await disk.sync(draft);
    const [status, checksum] = [await disk.status(draft), await disk.checksum(draft)];
    await this.folder.makeDurable(dirname(path));
    try {
      if (!status || !checksum || !(await disk.link(draft, path))) {
        throw new MetaxyError(
          "IO_FAILED",
          `${draft} was removed while it was being written. Nothing was changed. Retry.`,
        );
      }
      await disk.syncDir(dirname(path));
      return { ...status, sha256: checksum };
    } catch (error) {
      await this.folder.discard(path);
      throw error;
    }
  }
}
