/** The resources of one store path, shared by every handle to it in this process. */

import { emitWarning } from "../../frame/warning.js";
import { check } from "../../model/arguments.js";
import { MetaxyError } from "../../model/errors.js";
import { show } from "../../model/text.js";
import { type WorkloadSettings, type Workloads, workloadForm, workloadName } from "../../store/workload.js";
import { type Clock, Resource, systemClock } from "./resource.js";
import { type Access, WorkloadTree } from "./workload-tree.js";

export interface Sharing {
  readonly workloads: Readonly<Record<string, WorkloadSettings>>;
  /** Undefined takes what the path's other handles use. */
  readonly resources?: "separate" | "shared" | undefined;
}

const byPath = new Map<string, { readonly scheduler: Scheduler; handles: number }>();

export class Scheduler implements Workloads {
  readonly resources: Readonly<Record<Access, Resource>>;
  #tree = new WorkloadTree();
  #configured = false;

  constructor(
    readonly shared: boolean,
    clock: Clock = systemClock,
  ) {
    const read = new Resource(shared ? "io" : "read", this.#tree, clock);
    this.resources = { read, write: shared ? read : new Resource("write", this.#tree, clock) };
  }

  /** `leaves` are workloads that the handle will run under. If it is refused, the other handles see no change. */
  static join(
    path: string,
    { workloads, resources }: Sharing,
    leaves: readonly string[],
  ): { scheduler: Scheduler; leave(): void } {
    const shared = resources === "shared";
    const entry = byPath.get(path) ?? { scheduler: new Scheduler(shared), handles: 0 };
    const { scheduler } = entry;
    if (resources !== undefined && scheduler.shared !== shared) {
      const problem = `The store at ${path} is already open in this process with ${shared ? "separate" : "shared"} resources.`;
      throw new MetaxyError("INVALID_WORKLOAD", `${problem} Give every handle the same \`resources\`.`);
    }
    const tree = scheduler.#tree.with(workloads);
    for (const leaf of leaves) tree.leaf(leaf);
    if (Object.keys(workloads).length > 0) scheduler.#adopt(tree, Object.keys(workloads));
    entry.handles++;
    byPath.set(path, entry);
    return { scheduler, leave: () => void (--entry.handles === 0 && byPath.delete(path)) };
  }

  get tree(): WorkloadTree {
    return this.#tree;
  }

  /** Whether a user has set any workload. */
  get isConfigured(): boolean {
    return this.#configured;
  }

  #adopt(tree: WorkloadTree, changed: readonly string[] = []): void {
    const [split] = [...tree.workloads].find(([, { read, write }]) => this.shared && (read || write)) ?? [];
    if (split !== undefined) {
      const problem = `The workload ${show(split)} has limits for reads or writes alone, but they share one resource.`;
      throw new MetaxyError(
        "INVALID_WORKLOAD",
        `${problem} Set the limits on the workload itself, or use separate resources.`,
      );
    }
    this.#tree = tree;
    this.#configured = true;
    for (const resource of new Set(Object.values(this.resources))) resource.reshape(tree);
    for (const warning of changed.flatMap((name) => tree.idleSettingsOf(name))) emitWarning(warning);
  }

  set(name: string, settings: WorkloadSettings = {}): void {
    check(workloadName, name, "workload name", "INVALID_WORKLOAD");
    const checked = check(workloadForm, settings, `workload ${show(name)}`, "INVALID_WORKLOAD");
    this.#adopt(this.#tree.with({ [name]: checked }), [name]);
  }

  drop(name: string): void {
    this.#adopt(this.#tree.without(name));
  }
}
