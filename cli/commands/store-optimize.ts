import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { restArguments } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "store optimize",
  summary: "Merge parts and remove files that are no longer needed",
  details: "It changes no answer and keeps all history.",
  examples: ["metaxy store optimize", "metaxy store optimize raw/video --workload backfill"],
  takes: { features: restArguments("Only these features' tables"), ...STORE, ...FORMAT },
  async run(input, session) {
    const store = await session.existingStore(input.store);
    const features = await session.featuresIfAny(input.features);
    const { partsBefore, partsAfter, filesRemoved } = await session.step("Merging", (call) =>
      store.optimize({ ...call, features }),
    );
    if (input.format === "json") {
      return session.out.json({ parts_before: partsBefore, parts_after: partsAfter, files_removed: filesRemoved });
    }
    const [before, after] = [counted(partsBefore, "part"), counted(partsAfter, "part")];
    session.out.print(`${before} before, ${after} now. Removed ${counted(filesRemoved, "unused file")}.`);
  },
});
