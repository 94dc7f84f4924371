import { z } from "zod";
import { Frame } from "../frame/frame.js";
import { check, options, unchecked } from "../model/arguments.js";
import type { FeatureDefinition } from "../model/definition.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureRef } from "../model/keys.js";
import { type Filters, parseFilters } from "../plan/filter.js";
import type { AsOf } from "./backend.js";
import type { StoreContext } from "./context.js";
import { Operation } from "./operation.js";

/** What `read` takes. */
export interface ReadOptions<Row = UntypedRow, Name extends string = keyof Row & string> {
  /** Applied after each sample's latest row is chosen. */
  readonly filters?: Filters<Row> | undefined;
  /** By default, all. */
  readonly columns?: readonly Name[] | undefined;
  /** Rows of every feature version, not only the current one. */
  readonly withFeatureHistory?: boolean | undefined;
  /** Rows of this feature version instead of the current one. */
  readonly featureVersion?: string | undefined;
  /** Every row written for a sample, not only the latest. */
  readonly withSampleHistory?: boolean | undefined;
  readonly includeSoftDeleted?: boolean | undefined;
  /** Whether a fallback store may answer when this one has no rows at the version. True by default. */
  readonly allowFallback?: boolean | undefined;
  readonly asOf?: AsOf | undefined;
}

export const asOfForm = z.union([z.int().min(0), z.date()], "Expected a commit number or a Date.").optional();

const readForm = options({
  filters: unchecked(),
  columns: z.array(z.string()).default([]),
  withFeatureHistory: z.boolean().default(false),
  featureVersion: z.string().optional(),
  withSampleHistory: z.boolean().default(false),
  includeSoftDeleted: z.boolean().default(false),
  allowFallback: z.boolean().default(true),
  asOf: asOfForm,
});

export function read(store: StoreContext, feature: FeatureRef, given: unknown): Frame {
  store.requireOpen();
  const { columns, asOf, ...settings } = check(readForm, given, "options of read");
  const graph = store.graph();
  const identify = (): { definition: FeatureDefinition; version: string | undefined } => ({
    definition: graph.get(feature),
    version: settings.featureVersion ?? (settings.withFeatureHistory ? undefined : graph.featureVersion(feature)),
  });
  const known = store.dueSync() ? undefined : identify();

  const frame = new Frame(async (filters, call) => {
    if (!known) await store.dueSync()?.run(call);
    const { definition, version } = known ?? identify();
    const operation = await Operation.begin(store, {
      ...call,
      operation: "read",
      subject: definition.key,
      asOf,
      tables: [],
    });
    try {
      const { table: found } = await operation.locate(definition, version, settings.allowFallback);
      if (!found.info) throw operation.notFound(definition.key);
      const [written] = settings.featureVersion === undefined ? [] : found.partitions(graph.featureVersion(feature));
      const table = written ?? (version === undefined ? found.lossless() : found);
      const plan = table.rows({
        condition: table.bind(filters),
        history: settings.withSampleHistory,
        includeDeleted: settings.includeSoftDeleted,
      });
      const { snapshot } = table;
      const { closing } = operation;
      const release = (): void => operation.release();
      return { plan, parsedBy: definition, executor: snapshot, scans: snapshot.scans, closing, release };
    } catch (error) {
      operation.release(error);
      throw error;
    }
  }, parseFilters(settings.filters));
  return store.asResult(columns.length > 0 ? frame.select(columns) : frame);
}
