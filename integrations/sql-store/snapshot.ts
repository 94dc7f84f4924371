/**
 * One call's view of a SQL store. The tables and their columns are fixed when it is taken, but each plan sees the rows
 * that are there when it runs. The past is read by leaving out the rows with later timestamps.
 */
import type { Relation } from "../../src/engine/relation.js";
import type { Chunk } from "../../src/engine/vectors.js";
import type { ScanReport } from "../../src/frame/frame.js";
import type { Column } from "../../src/model/data-type.js";
import { MetaxyError, throwIfAborted } from "../../src/model/errors.js";
import { SYSTEM_TABLE_PREFIX } from "../../src/model/keys.js";
import { show } from "../../src/model/text.js";
import { microsOf } from "../../src/model/timestamp.js";
import type { Plan } from "../../src/plan/plan.js";
import type {
  Append,
  AsOf,
  Change,
  Committed,
  Scan,
  Snapshot,
  SnapshotRequest,
  TableChange,
  TableInfo,
  VersionInfo,
} from "../../src/store/backend.js";
import { Catalog } from "./catalog.js";
import { SqlChange } from "./change.js";
import { isInPlace } from "./deletion.js";
import type { SqlSession, SqlTable } from "./driver.js";
import { isVersionsMap, readType } from "./layout.js";
import { HORIZONS_LOG, readLog } from "./logs.js";
import { planScan } from "./scan.js";
import type { Site } from "./site.js";
import { refuseOtherLength, versionsIn } from "./versions.js";

const COMPARISONS = ["resolve", "status"];

interface Horizon {
  readonly table_name: string;
  readonly feature_version: string;
  readonly history: number;
  readonly latest: number;
}

/** What only a table's rows can tell. */
interface Contents {
  readonly versions: ReadonlyMap<string, VersionInfo>;
  readonly fields: readonly string[];
}

/** A `Date` in whole milliseconds stands for all of its millisecond. */
function commitOf(asOf: AsOf): number {
  if (typeof asOf === "number") return asOf;
  const micros = Number(microsOf(asOf));
  return micros % 1000 === 0 ? micros + 999 : micros;
}

export class SqlSnapshot implements Snapshot {
  readonly time: Date;
  readonly scans: readonly ScanReport[] = [];
  readonly cache = undefined;
  readonly #contents = new Map<string, Contents>();
  readonly #until: number | undefined;

  private constructor(
    private readonly site: Site,
    private readonly request: SnapshotRequest,
    private readonly session: SqlSession,
    private readonly catalog: Catalog,
    private readonly horizons: readonly Horizon[],
    readonly commit: number,
  ) {
    this.time = new Date(Math.floor(commit / 1000));
    this.#until = request.asOf === undefined ? undefined : commit;
  }

  static async take(site: Site, request: SnapshotRequest): Promise<SqlSnapshot> {
    const { asOf, signal, workload } = request;
    throwIfAborted(signal);
    if (workload !== undefined) site.driver.requireWorkload(workload);
    const commit = asOf === undefined ? site.queue.currentCommit() : commitOf(asOf);
    const session = site.driver.session(request);
    try {
      const catalog = await Catalog.read(session, site.tablePrefix);
      const log = asOf === undefined ? undefined : catalog.find(HORIZONS_LOG.bareName);
      const horizons = (await readLog(session, log, HORIZONS_LOG)) as unknown as Horizon[];
      const snapshot = new SqlSnapshot(site, request, session, catalog, horizons, commit);
      for (const name of request.tables ?? catalog.names) await snapshot.load(name);
      return snapshot;
    } catch (error) {
      session.release();
      throw error;
    }
  }

  /** Loads the tables that Metaxy keeps beside it too. */
  async load(name: string): Promise<void> {
    const isWanted = (it: string): boolean =>
      it === name || (it.startsWith(SYSTEM_TABLE_PREFIX) && it.endsWith(`__${name}`));
    const wanted = this.catalog.names.filter((it) => isWanted(it) && !this.#contents.has(it));
    for (const it of wanted) {
      const table = this.catalog.find(it);
      if (table) this.#contents.set(it, await this.#contentsOf(it, table));
    }
  }

  async #contentsOf(name: string, table: SqlTable): Promise<Contents> {
    // A comparison reads only the fields that features declare.
    const compares = COMPARISONS.includes(this.request.operation);
    const [versions, fields] = await Promise.all([
      versionsIn(this.session, table, this.#until),
      table.columns.some(isVersionsMap) ? this.session.fieldNames(table, compares) : [],
    ]);
    if (compares) for (const { rows } of versions.values()) this.session.anticipate?.(rows);
    // A version that has lost rows since then counts as present, so that reading it is refused rather than found empty.
    for (const { table_name, feature_version, latest } of this.horizons) {
      if (table_name === name && latest > this.commit && !versions.has(feature_version))
        versions.set(feature_version, { rows: 0, lastCommit: this.commit, keys: [] });
    }
    return { versions, fields };
  }

  #refusePast(name: string, limitOf: (horizon: Horizon) => number, event: string): void {
    const horizon = this.horizons.reduce(
      (last, it) => (it.table_name === name ? Math.max(last, limitOf(it)) : last),
      0,
    );
    if (this.commit >= horizon) return;
    throw new MetaxyError(
      "HISTORY_UNAVAILABLE",
      `Cannot read ${show(name)} as of commit ${this.commit}: ${event} since. Choose commit ${horizon} or a later one.`,
    );
  }

  tableNames(): string[] {
    return this.catalog.names;
  }

  table(name: string): TableInfo | undefined {
    this.#refusePast(name, (it) => (it.feature_version === "" ? it.history : 0), "it has been dropped");
    const table = this.catalog.find(name);
    if (!table) return undefined;
    const { site } = this;
    const contents = this.#contents.get(name);
    return {
      name,
      identity: table.name,
      columns: table.columns.map((it): Column => ({ name: it.name, type: readType(it, contents?.fields ?? []) })),
      get versions() {
        if (!contents) throw new Error(`The table ${name} was not loaded. This is a bug in metaxy-ts.`);
        refuseOtherLength(site, table, contents.versions.keys());
        return contents.versions;
      },
    };
  }

  scan(request: Scan): Plan {
    const { table, version, history } = request;
    const limitOf = (it: Horizon): number =>
      it.feature_version !== (version ?? it.feature_version) ? 0 : history ? it.history : it.latest;
    this.#refusePast(table, limitOf, "a hard delete or a vacuum has removed rows");
    const bounds = [request.until, request.ignoresAsOf ? undefined : this.#until].filter((it) => it !== undefined);
    const until = bounds.length > 0 ? Math.min(...bounds) : undefined;
    const stored = this.catalog.find(table);
    if (stored) refuseOtherLength(this.site, stored, this.#contents.get(table)?.versions.keys() ?? []);
    return planScan(this.session, stored, { ...request, until });
  }

  changeSince(commit: number, table: string): TableChange {
    return this.site.queue.changeSince(commit, this.site.tablePrefix + table);
  }

  /** Another change may have moved the rows that this one erases, as well as broken its own premises. */
  async #stillHolds({ stillHolds, erasures = [] }: Change): Promise<boolean> {
    if ((!stillHolds && erasures.length === 0) || !this.site.queue.hasChangedSince(this.commit)) return true;
    const now = await SqlSnapshot.take(this.site, { ...this.request, tables: [...this.#contents.keys()] });
    try {
      for (const erasure of erasures)
        if (!(await isInPlace(now.session, now.catalog.find(erasure.table), erasure))) return false;
      return (await stillHolds?.(now)) ?? true;
    } finally {
      now.release();
    }
  }

  apply(change: Change): Promise<Committed | undefined> {
    const { site, session, request } = this;
    return site.queue.inTurn(async () => {
      throwIfAborted(request.signal);
      const catalog = await Catalog.read(session, site.tablePrefix);
      return new SqlChange(site, session, catalog, change).run(() => this.#stillHolds(change));
    });
  }

  validate(appends: readonly Append[]): Promise<void> {
    return new SqlChange(this.site, this.session, this.catalog, { appends }).validate();
  }

  chunks(plan: Plan): AsyncIterable<Chunk> {
    return this.session.chunks(plan);
  }

  materialize(plan: Plan): Promise<Relation> {
    return this.session.materialize(plan);
  }

  writeParquet(plan: Plan, path: string): Promise<number> {
    return this.session.writeParquet(plan, path);
  }

  noteCache(): void {}

  async idOf(): Promise<undefined> {
    return undefined;
  }

  release(): void {
    this.session.release();
  }
}
