import { Frame } from "../../frame/frame.js";
import type { FeatureDefinition } from "../../model/definition.js";
import type { FeatureRef } from "../../model/keys.js";
import { LinkedAbortController } from "../../model/on-abort.js";
import { bindFilters } from "../../plan/filter.js";
import { filter } from "../../plan/plan.js";
import type { SnapshotRequest } from "../backend.js";
import type { StoreContext } from "../context.js";
import type { FeatureTable } from "../feature-table.js";
import { Operation } from "../operation.js";
import { Answerer, type BoundQuery } from "./answer.js";
import type { QuerySettings } from "./options.js";

/** A feature at the version that it had when a query was made. */
export interface PinnedFeature {
  readonly definition: FeatureDefinition;
  readonly version: string;
}

export function pinFeature(store: StoreContext, feature: FeatureRef): PinnedFeature {
  const graph = store.graph();
  return { definition: graph.get(feature), version: graph.featureVersion(feature) };
}

export async function featureTable(
  operation: Operation,
  { definition, version }: PinnedFeature,
  allowFallback: boolean,
): Promise<FeatureTable> {
  const { table } = await operation.locate(definition, version, allowFallback);
  if (!table.info) throw operation.notFound(definition.key);
  return table;
}

/** A frame that binds its query to a new snapshot each time it is consumed. */
export function queryFrame(
  store: StoreContext,
  about: Pick<SnapshotRequest, "operation" | "subject">,
  settings: QuerySettings,
  bind: (operation: Operation) => Promise<BoundQuery>,
): Frame {
  const frame = new Frame(async (filters, call) => {
    const either = new LinkedAbortController(call.signal, settings.signal);
    const { workload = settings.workload, onProgress = settings.onProgress } = call;
    let operation: Operation | undefined;
    const release = (failure?: unknown): void => {
      either.release();
      operation?.release(failure);
    };
    try {
      operation = await Operation.begin(store, {
        ...about,
        tables: [],
        signal: either.signal,
        workload,
        onProgress,
        asOf: settings.asOf,
      });
      const query = await bind(operation);
      const condition = bindFilters(filters, query.columns, "The result");
      const answerer = new Answerer(operation, settings);
      const { plan, executor, rows } = await answerer.answer(query);
      return {
        plan: filter(plan, condition),
        executor,
        rows: filters.length === 0 ? rows : undefined,
        scans: answerer.snapshotsOf(query).flatMap(({ scans }) => scans),
        cache: answerer.notes.join("; "),
        closing: operation.closing,
        release: () => release(),
      };
    } catch (error) {
      release(error);
      throw error;
    }
  });
  return store.asResult(frame);
}
