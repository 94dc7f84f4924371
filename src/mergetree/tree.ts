/** What the pieces of one open native store share. */
import { availableParallelism } from "node:os";
import type { Activity } from "./activity.js";
import type { TieredCache } from "./cache/tiered-cache.js";
import type { Folder } from "./folder.js";
import type { Part, Settings, Table } from "./format.js";
import type { Log } from "./log.js";
import type { PartChecker } from "./part-checker.js";
import type { PartFile } from "./part-rows.js";
import { Admission, type Caller } from "./scheduler/admission.js";
import type { Scheduler, Sharing } from "./scheduler/scheduler.js";
import { layoutOf, type State } from "./state.js";

export interface TreeOptions extends Sharing {
  readonly backgroundMerges: boolean;
  readonly partsToDelayWrite: number;
  readonly partsToRefuseWrite: number;
  readonly gracePeriodMs: number;
  readonly cacheMemoryBytes: number;
  readonly cacheDiskBytes: number;
  readonly workload: string;
  readonly mergeWorkload: string;
  readonly mutationWorkload?: string | undefined;
  readonly sliceBytes?: number | undefined;
}

export interface Tree {
  readonly folder: Folder;
  readonly settings: Settings;
  readonly options: TreeOptions;
  readonly log: Log;
  readonly checker: PartChecker;
  readonly activity: Activity;
  readonly cache: TieredCache;
  readonly scheduler: Scheduler;
  /** The states that this process is reading. Clean-up leaves their parts alone. */
  readonly pins: Set<{ readonly state: State }>;
}

/** A call's way through the scheduler, under the workload that it names or else the given one. */
export function admit({ scheduler, options }: Tree, caller: Partial<Caller>, otherwise = options.workload): Admission {
  // Each slice has a cost of its own, which is worth paying only if there are workloads to keep apart.
  const sliceBytes = options.sliceBytes ?? availableParallelism() * (scheduler.isConfigured ? 2 ** 22 : 2 ** 24);
  return new Admission(scheduler, sliceBytes, { ...caller, workload: caller.workload ?? otherwise });
}

export function fileOf({ folder }: Tree, table: Table, part: Part): PartFile {
  return { part, path: folder.part(table.name, part), layout: layoutOf(table, part) };
}

export async function pinning<T>({ pins }: Tree, state: State, work: () => Promise<T>): Promise<T> {
  const pin = { state };
  pins.add(pin);
  try {
    return await work();
  } finally {
    pins.delete(pin);
  }
}
