/** The native store: sorted, immutable Parquet parts under one commit log. */
import { resolve } from "node:path";
import { scratchPath } from "../engine/scratch.js";
import { MetaxyError, throwIfAborted } from "../model/errors.js";
import type { HashSettings } from "../plan/expr.js";
import type { AsOf, Backend, Change, Committed, Snapshot, SnapshotRequest } from "../store/backend.js";
import type { OptimizeResult, Upkeep } from "../store/upkeep.js";
import { Activity } from "./activity.js";
import { backUp } from "./backup.js";
import { forgetRemovedRows } from "./cache/forget.js";
import { TieredCache } from "./cache/tiered-cache.js";
import { checkTree, repairTree } from "./check.js";
import { cleanUp } from "./clean-up.js";
import { type Disk, explainingDisk, nodeDisk, removeTree } from "./disk.js";
import { Folder } from "./folder.js";
import { Log } from "./log.js";
import { Merger } from "./merger.js";
import { PartChecker } from "./part-checker.js";
import { type Moment, NativeSnapshot } from "./snapshot.js";
import { liveParts, type State } from "./state.js";
import { openSettings, type Wanted } from "./store-file.js";
import { Transaction } from "./transaction.js";
import type { Tree, TreeOptions } from "./tree.js";

const IN_MEMORY = ":memory:";

export class NativeBackend implements Backend {
  readonly type = "native";
  readonly id: string;
  readonly hash: HashSettings;
  readonly upkeep: Upkeep;
  readonly #merger: Merger;

  private constructor(
    readonly tree: Tree,
    readonly location: string,
  ) {
    this.id = tree.settings.store_id;
    this.hash = { algorithm: tree.settings.hash_algorithm, length: tree.settings.hash_truncation_length };
    this.#merger = new Merger(tree);
    this.upkeep = {
      optimize: (tables, { signal }) => this.#optimize(tables, signal),
      check: ({ signal }) => checkTree(tree, signal),
      repair: ({ signal }) => repairTree(tree, signal),
      backup: (path, { signal }) => backUp(tree, path, signal),
    };
  }

  static async open(path: string, wanted: Wanted, options: TreeOptions, disk: Disk = nodeDisk): Promise<NativeBackend> {
    const temporary = path === IN_MEMORY;
    // Nothing of a throw-away store has to survive a power cut.
    const unsynced = { ...disk, sync: async () => undefined, syncDir: async () => undefined };
    const folder = new Folder(explainingDisk(temporary ? unsynced : disk), temporary ? scratchPath() : resolve(path));
    const settings = await openSettings(folder, temporary ? { ...wanted, mode: "w" } : wanted);
    const activity = new Activity();
    const log = new Log(folder, settings.store_id, activity);
    const limits = { memoryBytes: options.cacheMemoryBytes, diskBytes: options.cacheDiskBytes };
    const cache = new TieredCache(
      folder,
      { ...limits, storeId: settings.store_id, writesToDisk: wanted.mode === "w" },
      activity,
    );
    const tree: Tree = {
      cache,
      folder,
      settings,
      options,
      log,
      activity,
      checker: new PartChecker(folder, log),
      pins: new Set(),
    };
    return new NativeBackend(tree, temporary ? IN_MEMORY : folder.root);
  }

  async #momentOf(state: State, asOf: AsOf | undefined): Promise<Moment> {
    const { history } = this.tree.log;
    const commit = asOf instanceof Date ? await history.commitAt(asOf.getTime(), state) : (asOf ?? state.commit);
    if (commit > state.commit) {
      throw new MetaxyError(
        "INVALID_ARGUMENT",
        `Cannot read as of commit ${commit}: the latest is ${state.commit}. For a time, pass a Date.`,
      );
    }
    if (commit === state.commit) return { state, commit, time: state.time };
    return { state, commit, time: commit === 0 ? 0 : (await history.at(commit)).time };
  }

  async snapshot(request: SnapshotRequest): Promise<Snapshot> {
    throwIfAborted(request.signal);
    const moment = await this.#momentOf(await this.tree.log.refresh(), request.asOf);
    return new NativeSnapshot(this.tree, moment, request, (base, change) => this.#commit(base, change));
  }

  async #commit(base: NativeSnapshot, change: Change): Promise<Committed | undefined> {
    const transaction = new Transaction(base, change);
    const repetition = await transaction.repetitionIn(base.state);
    if (repetition) return repetition;
    const tables = change.appends?.map(({ table }) => table) ?? [];
    for (const table of tables) await this.#merger.makeRoom(table, base.request.signal);
    const committed = await transaction.run();
    if (!committed) return undefined;
    const shrunk = [...(change.drops ?? []), ...(change.erasures ?? []).map(({ table }) => table)];
    if (shrunk.length > 0) await forgetRemovedRows(this.tree, shrunk);
    this.#merger.notice(tables);
    return committed;
  }

  async #optimize(tables: readonly string[] | undefined, signal: AbortSignal | undefined): Promise<OptimizeResult> {
    const countParts = async (): Promise<number> =>
      liveParts(await this.tree.log.refresh()).filter(({ table }) => tables?.includes(table) ?? true).length;
    const partsBefore = await countParts();
    await this.#merger.mergeAll(tables, signal);
    return { partsBefore, partsAfter: await countParts(), filesRemoved: await cleanUp(this.tree) };
  }

  async close(): Promise<void> {
    await this.#merger.hold();
    await this.tree.cache.close();
    if (this.location === IN_MEMORY) await removeTree(this.tree.folder.root);
  }
}
