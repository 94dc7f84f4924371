import { defineCommand } from "../command.js";
import { flag, override } from "../parameters.js";
import { DESTRUCTIVE, FILTER, SELECTION, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata delete",
  summary: "Mark samples as deleted, or remove their rows for good",
  details:
    "It first says how much will go, and on a terminal it asks. In a script, only --hard without a filter needs --yes. " +
    "Downstream rows stay, and become orphaned.",
  examples: [
    `metaxy metadata delete raw/video --filter "video_id = 'v1'"`,
    "metaxy metadata delete video/transcript --hard --with-feature-history --dry-run",
  ],
  takes: {
    ...SELECTION,
    ...STORE,
    ...FILTER,
    soft: override("Mark the samples as deleted and keep their history, which is the default"),
    hard: flag("Remove every stored row that matches"),
    withFeatureHistory: flag("At every feature version, not only the current one"),
    ...DESTRUCTIVE,
  },
  async run(input, session): Promise<void> {
    const { deleteSelected } = await import("../metadata/delete.js");
    await deleteSelected(input, session);
  },
});
