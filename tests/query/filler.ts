/** A process that keeps rewriting one clip, aggregates after each write, and reports every answer. */
import { BaseFeature, openStore } from "metaxy-ts";
import { z } from "zod";

const [path, speaker, offset] = process.argv.slice(2);
const Clip = BaseFeature({ key: "audio/clip", idColumns: ["id"], columns: { id: z.int() } });
const store = await openStore({
  type: "native",
  path,
  backgroundMerges: false,
  cacheMemoryBytes: 0,
  queryCache: { minRuns: 1 },
});

// Both processes start at the same moment.
process.send?.("ready");
await new Promise((resolve) => process.once("message", resolve));
const answers = [];
for (let words = 1; words <= 5; words++) {
  const row = { id: Number(offset), speaker, words, secs: 0.5, metaxy_provenance_by_field: { default: "1" } };
  await store.write(Clip, [row]);
  answers.push(
    await store.aggregate(Clip, { groupBy: ["speaker"], metrics: { n: "count(*)", words: "sum(words)" } }).toArray(),
  );
}
await store.close();
process.send?.(answers, () => process.disconnect());
