/** How users describe workloads. */
import { z } from "zod";
import { options } from "../model/arguments.js";

/** A workload's claim on a resource. Costs and speeds are in bytes. */
export interface WorkloadLimits {
  /** Among siblings, the lower is served first. 0 by default. */
  readonly priority?: number | undefined;
  /** Siblings of one priority share bytes in proportion to their weights. 1 by default. */
  readonly weight?: number | undefined;
  /** The most requests in flight. */
  readonly maxRequests?: number | undefined;
  /** The most bytes in flight. */
  readonly maxCost?: number | undefined;
  /** The most bytes per second, on average. */
  readonly maxSpeed?: number | undefined;
  /** How many bytes may go beyond `maxSpeed` after a pause. One second's worth by default. */
  readonly maxBurst?: number | undefined;
}

/** A workload. Its limits cover its descendants, and hold for each resource separately. */
export interface WorkloadSettings extends WorkloadLimits {
  /** `"all"`, the root, by default. */
  readonly parent?: string | undefined;
  /** What differs for reads. */
  readonly read?: WorkloadLimits | undefined;
  /** What differs for writes. */
  readonly write?: WorkloadLimits | undefined;
}

/** Changes a store's workloads, also while calls run. */
export interface Workloads {
  /** Creates a workload, or replaces the one of that name. */
  set(name: string, options?: WorkloadSettings): void;
  /** Calls that are running under it go on under its parent. */
  drop(name: string): void;
}

export const workloadName = z
  .string()
  .regex(/^[A-Za-z][\w-]{0,99}$/, 'A workload name starts with a letter, and holds letters, digits, "_" and "-".');

const limitsShape = {
  priority: z.int().optional(),
  weight: z.number().positive().optional(),
  maxRequests: z.int().positive().optional(),
  maxCost: z.number().positive().optional(),
  maxSpeed: z.number().positive().optional(),
  maxBurst: z.number().min(0).optional(),
};

export const workloadForm = options({
  parent: workloadName.optional(),
  ...limitsShape,
  read: options(limitsShape).optional(),
  write: options(limitsShape).optional(),
});
