import {
  BaseFeature,
  LineageRelationship,
  type MaterializeProgress,
  type MaterializeResult,
  materialize,
  openStore,
} from "metaxy-ts";
import { z } from "zod";
import { milliseconds } from "./support/measure.js";

export type Case = "root" | "identity" | "aggregation" | "expansion" | "change" | "stale";

export interface Measured {
  readonly milliseconds: number;
  /** Of all threads. */
  readonly processorMicros: number;
  readonly commits: number;
  readonly heap: readonly number[];
  readonly resident: readonly number[];
}

const GROUP_SIZE = 10;
const STRETCHES = 4;
const CALLS_PER_LOOK = 20;
const { name, folder, rows } = JSON.parse(process.argv[2] ?? "") as { name: Case; folder: string; rows: number };

class Source extends BaseFeature({
  key: "source",
  idColumns: ["id"],
  columns: { id: z.int(), batch: z.int(), path: z.string() },
}) {}
class Score extends BaseFeature({
  key: "score",
  idColumns: ["id"],
  deps: [Source],
  columns: { id: z.int(), score: z.number() },
}) {}
class Total extends BaseFeature({
  key: "total",
  idColumns: ["batch"],
  deps: [{ feature: Source, lineage: LineageRelationship.aggregation() }],
  columns: { batch: z.int(), size: z.int() },
}) {}
class Piece extends BaseFeature({
  key: "piece",
  idColumns: ["id", "piece"],
  deps: [{ feature: Source, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
  columns: { id: z.int(), piece: z.int() },
}) {}

function* listing(version: string) {
  for (let id = 0; id < rows; id++)
    yield {
      id,
      batch: Math.floor(id / GROUP_SIZE),
      path: `files/${id}.bin`,
      metaxy_provenance_by_field: { default: version + id },
    };
}

const heap = new Array<number>(STRETCHES).fill(0);
const resident = [...heap];
let calls = 0;
function onProgress({ computed, total }: MaterializeProgress): void {
  if (calls++ % CALLS_PER_LOOK !== 0) return;
  const stretch = Math.min(STRETCHES - 1, Math.floor((STRETCHES * computed) / total));
  const { heapUsed, rss } = process.memoryUsage();
  heap[stretch] = Math.max(heap[stretch] ?? 0, heapUsed);
  resident[stretch] = Math.max(resident[stretch] ?? 0, rss);
}

await using store = await openStore({ type: "native", path: folder });
const scores = (): Promise<MaterializeResult> =>
  materialize(store, Score, (batch) => batch.map(({ row }) => ({ score: row.path.length / 2 })), { onProgress });
const RUNS: Record<Case, () => Promise<MaterializeResult>> = {
  root: () => materialize(store, Source, null, { samples: listing("a"), onProgress }),
  identity: scores,
  aggregation: () =>
    materialize(store, Total, (batch) => batch.map((group) => ({ size: group.rows.length })), { onProgress }),
  expansion: () => materialize(store, Piece, (batch) => batch.map(() => [{ piece: 0 }]), { onProgress }),
  change: () => materialize(store, Source, null, { samples: listing("b"), onProgress }),
  stale: scores,
};

const commitsOfRows = async (): Promise<number> =>
  store.sql("SELECT 1 FROM system.query_log WHERE operation = 'write'").count();
const before = process.cpuUsage();
const taken = await milliseconds(async () => {
  const { computed } = await RUNS[name]();
  if (computed !== (name === "aggregation" ? Math.ceil(rows / GROUP_SIZE) : rows))
    throw new Error(`${computed} inputs were computed.`);
});
const { user, system } = process.cpuUsage(before);
console.log(
  JSON.stringify({
    milliseconds: taken,
    processorMicros: user + system,
    commits: await commitsOfRows(),
    heap,
    resident,
  } satisfies Measured),
);
