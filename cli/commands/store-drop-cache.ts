import { defineCommand } from "../command.js";
import { choice } from "../parameters.js";
import { DESTRUCTIVE, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "store drop-cache",
  summary: "Empty the store's caches",
  details: "It changes no answer, so it never asks. The next resolve or query starts from scratch.",
  examples: ["metaxy store drop-cache", "metaxy store drop-cache --kind resolve"],
  takes: { ...STORE, kind: choice(["resolve", "aggregation", "query"])("Only this cache"), ...DESTRUCTIVE },
  async run({ store: name, kind, dryRun }, session) {
    const caches = kind ? `the ${kind} cache` : "the resolve, aggregation and query caches";
    const store = await session.existingStore(name, dryRun ? "r" : "w");
    if (!dryRun) await store.dropCaches({ kinds: kind && [kind] });
    session.out.print(`${dryRun ? "Would empty" : "Emptied"} ${caches} of ${store.context.display}.`);
  },
});
