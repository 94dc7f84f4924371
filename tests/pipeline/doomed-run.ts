/** Splits books into words, logging what it does, and kills itself with SIGKILL at the given call or after the given commit. */
import { appendFileSync, watch } from "node:fs";
import { join } from "node:path";
import { materialize, openStore } from "metaxy-ts";
import { library, split } from "./library.js";

const { path, log, call, fileEvent } = JSON.parse(process.argv[2]);
const { graph, Word } = library();
const store = await openStore({ type: "native", path, graph });
const die = () => process.kill(process.pid, "SIGKILL");

let [calls, fileEvents] = [0, 0];
function note(kind: string, values: string[]) {
  appendFileSync(log, values.map((value) => `${kind} ${value}\n`).join(""));
  if (++calls === call) die();
}
// Files come and go at each step of a commit, so this kills in the middle of one.
watch(join(path, "log"), () => ++fileEvents === fileEvent && die()).unref();

function compute(batch) {
  note(
    "computed",
    batch.map(({ key }) => key.id),
  );
  return split(batch);
}
const onOrphaned = (rows) =>
  note(
    "orphaned",
    rows.map(({ word }) => word),
  );
await materialize(store, Word, compute, { onOrphaned, batchSize: 2, flushIntervalMs: 0 });
await store.close();
