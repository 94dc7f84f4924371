/** Does one job with metaxy-ts. Libraries are loaded before the clock starts, as they are in worker.py. */
import "apache-arrow";
import { FeatureGraph, FeatureSpec, openStore, scanFile } from "metaxy-ts";
import { duckdb } from "../../src/engine/bindings.js";
import type { Job, Measurement } from "./job.js";

const job = JSON.parse(process.argv[2] ?? "") as Job;
const graph = new FeatureGraph();
for (const spec of job.specs) graph.add(FeatureSpec.fromJSON(spec));
const leaf = graph.get("leaf").spec;
duckdb();

const start = performance.now();
const store = await openStore({ type: "native", path: job.path, graph, backgroundMerges: false });
const measured = (orphaned = 0): Measurement => ({
  ms: performance.now() - start,
  peakBytes: process.resourceUsage().maxRSS * 1024,
  orphaned,
});

async function perform(): Promise<Measurement> {
  if (job.action === "write") return store.write(job.feature, scanFile(job.file)).then(() => measured());
  const increment = await store.resolveUpdate(leaf);
  if (job.action === "fill") {
    const rows = increment.new.select([...leaf.idColumns, "metaxy_provenance", "metaxy_provenance_by_field"]);
    const isGrouped = leaf.deps.some((dep) => dep.lineage.kind === "aggregation");
    const perGroup = new Map<unknown, Record<string, unknown>>();
    if (isGrouped) for await (const row of rows) perGroup.set(row.speaker, row);
    return store.write(leaf, isGrouped ? ([...perGroup.values()] as never[]) : rows).then(() => measured());
  }
  const tables = [await increment.new.toArrow(), await increment.stale.toArrow(), await increment.orphaned.toArrow()];
  const measurement = measured(tables[2]?.numRows);
  for (const state of job.output ? (["new", "stale"] as const) : []) {
    await increment[state]
      .select([...leaf.idColumns, "metaxy_provenance"])
      .writeParquet(`${job.output}.${state}.parquet`);
  }
  return measurement;
}

console.log(JSON.stringify(await perform()));
await store.close();
