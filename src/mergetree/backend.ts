/** The native store: sorted, immutable Parquet parts under one commit log. */
import { resolve } from "node:path";
import { scratchPath } from "../engine/scratch.js";
import { MetaxyError, throwIfAborted } from "../model/errors.js";
import type { HashSettings } from "../plan/expr.js";
import type { AsOf, Backend, Change, Committed, Snapshot, SnapshotRequest } from "../store/backend.js";
import type { PushedDefinitions } from "../store/pushed-definitions.js";
import type { OptimizeResult, Upkeep } from "../store/upkeep.js";
import type { Workloads } from "../store/workload.js";
import { Activity } from "./activity.js";
import { backUp } from "./backup.js";
import { forgetRemovedRows } from "./cache/forget.js";
import { TieredCache } from "./cache/tiered-cache.js";
import { checkTree, repairTree } from "./check.js";
import { cleanUp } from "./clean-up.js";
import { NativeDefinitions } from "./definitions.js";
import { type Disk, explainingDisk, nodeDisk, realPath, removeTree } from "./disk.js";
import { Folder } from "./folder.js";
import { Log } from "./log.js";
import { Merger } from "./merger.js";
import { PartChecker } from "./part-checker.js";
import type { Admission } from "./scheduler/admission.js";
import { Scheduler } from "./scheduler/scheduler.js";
import { forgetEverything, scrub } from "./scrub.js";
import { type Moment, NativeSnapshot } from "./snapshot.js";
import { liveParts, type State } from "./state.js";
import { openSettings, type Wanted } from "./store-file.js";
import { Transaction } from "./transaction.js";
import { admit, type Tree, type TreeOptions } from "./tree.js";

const IN_MEMORY = ":memory:";

/** The operations that rewrite parts. */
const MUTATIONS = ["hard_delete", "vacuum", "purge"];

/** The open stores of this process, each with its real path. */
const opened = new Map<Tree, string>();

/** Nothing of a throw-away store has to survive a power cut, but its backups do. */
function unsyncedUnder(root: string, disk: Disk): Disk {
  const unless =
    (sync: Disk["sync"]): Disk["sync"] =>
    async (path) =>
      path.startsWith(root) ? undefined : sync(path);
  return { ...disk, sync: unless(disk.sync), syncDir: unless(disk.syncDir) };
}

export class NativeBackend implements Backend {
  readonly type = "native";
  readonly id: string;
  readonly hash: HashSettings;
  readonly upkeep: Upkeep;
  readonly workloads: Workloads;
  readonly definitions: PushedDefinitions = new NativeDefinitions(this);
  readonly #merger: Merger;
  /** The last scrub that the caches and the query log have been emptied for. Undefined until the first call. */
  #forgotten: number | undefined;

  private constructor(
    readonly tree: Tree,
    readonly location: string,
    private readonly leaveScheduler: () => void,
  ) {
    this.id = tree.settings.store_id;
    this.hash = { algorithm: tree.settings.hash_algorithm, length: tree.settings.hash_truncation_length };
    this.#merger = new Merger(tree);
    this.upkeep = {
      optimize: (tables, call) => this.#optimize(tables, admit(tree, call, tree.options.mergeWorkload)),
      check: (call) => checkTree(tree, admit(tree, call)),
      repair: (call) => repairTree(tree, admit(tree, call, tree.options.mutationWorkload)),
      backup: (path, call) => backUp(tree, path, admit(tree, call)),
      scrub: (tables) => this.#merger.pausing(() => scrub(tree, tables, () => this.#forgetEverywhere())),
    };
    this.workloads = tree.scheduler;
  }

  static async open(path: string, wanted: Wanted, options: TreeOptions, disk: Disk = nodeDisk): Promise<NativeBackend> {
    const temporary = path === IN_MEMORY;
    const root = temporary ? scratchPath() : resolve(path);
    const folder = new Folder(explainingDisk(temporary ? unsyncedUnder(root, disk) : disk), root);
    const settings = await openSettings(folder, temporary ? { ...wanted, mode: "w" } : wanted);
    const leaves = [options.workload, options.mergeWorkload, options.mutationWorkload ?? options.workload];
    const real = await realPath(root);
    const { scheduler, leave } = Scheduler.join(real, options, leaves);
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
      scheduler,
      folder,
      settings,
      options,
      log,
      activity,
      checker: new PartChecker(folder, log),
      pins: new Set(),
    };
    opened.set(tree, real);
    return new NativeBackend(tree, temporary ? IN_MEMORY : root, leave);
  }

  requireWorkload(name: string): void {
    this.tree.scheduler.tree.leaf(name);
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
    const { mutationWorkload } = this.tree.options;
    const io = admit(this.tree, request, MUTATIONS.includes(request.operation) ? mutationWorkload : undefined);
    const state = await this.tree.log.refresh();
    await this.#heedPurges();
    const moment = await this.#momentOf(state, request.asOf);
    return new NativeSnapshot(this.tree, moment, request, io, (base, change) => this.#commit(base, change));
  }

  /** Another process's purge cannot reach what this one holds, or was about to write to the cache. */
  async #heedPurges(): Promise<void> {
    const { log, activity } = this.tree;
    const isNews = log.scrubbed > (this.#forgotten ?? log.scrubbed);
    this.#forgotten = log.scrubbed;
    if (isNews) await forgetEverything(this.tree).catch((error: unknown) => activity.fail("cache_failures", error));
  }

  async #forgetEverywhere(): Promise<void> {
    for (const [tree, path] of opened) if (path === opened.get(this.tree)) await forgetEverything(tree);
  }

  async #commit(base: NativeSnapshot, change: Change): Promise<Committed | undefined> {
    const transaction = new Transaction(base, change);
    const repetition = await transaction.repetitionIn(base.state);
    if (repetition) return repetition;
    const tables = change.appends?.map(({ table }) => table) ?? [];
    for (const table of tables) await this.#merger.makeRoom(table, base.io);
    const committed = await transaction.run();
    if (!committed) return undefined;
    const shrunk = [...(change.drops ?? []), ...(change.erasures ?? []).map(({ table }) => table)];
    if (shrunk.length > 0) await forgetRemovedRows(this.tree, shrunk);
    this.#merger.notice(tables);
    return committed;
  }

  async #optimize(tables: readonly string[] | undefined, io: Admission): Promise<OptimizeResult> {
    const countParts = async (): Promise<number> =>
      liveParts(await this.tree.log.refresh()).filter(({ table }) => tables?.includes(table) ?? true).length;
    const partsBefore = await countParts();
    await this.#merger.mergeAll(tables, io);
    return { partsBefore, partsAfter: await countParts(), filesRemoved: await cleanUp(this.tree) };
  }

  async close(): Promise<void> {
    await this.#merger.hold();
    await this.tree.cache.close();
    opened.delete(this.tree);
    this.leaveScheduler();
    if (this.location === IN_MEMORY) await removeTree(this.tree.folder.root);
  }
}
