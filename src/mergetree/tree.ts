/** What the pieces of one open native store share. */
import type { Activity } from "./activity.js";
import type { TieredCache } from "./cache/tiered-cache.js";
import type { Folder } from "./folder.js";
import type { Part, Settings, Table } from "./format.js";
import type { Log } from "./log.js";
import type { PartChecker } from "./part-checker.js";
import type { PartFile } from "./part-rows.js";
import { layoutOf, type State } from "./state.js";

export interface TreeOptions {
  readonly backgroundMerges: boolean;
  readonly partsToDelayWrite: number;
  readonly partsToRefuseWrite: number;
  readonly gracePeriodMs: number;
  readonly cacheMemoryBytes: number;
  readonly cacheDiskBytes: number;
}

export interface Tree {
  readonly folder: Folder;
  readonly settings: Settings;
  readonly options: TreeOptions;
  readonly log: Log;
  readonly checker: PartChecker;
  readonly activity: Activity;
  readonly cache: TieredCache;
  /** The states that this process is reading. Clean-up leaves their parts alone. */
  readonly pins: Set<{ readonly state: State }>;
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
