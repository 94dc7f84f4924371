import { defineCommand } from "../command.js";
import { argument, repeated } from "../parameters.js";
import { DESTRUCTIVE, FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata purge",
  summary: "Erase samples and all that derives from them, in every version and all history",
  details:
    "Without --yes, it says how much will go, and asks. It cannot be undone. If it is interrupted, run it " +
    "again. Backups and fallback stores are not touched.",
  examples: [
    `metaxy metadata purge raw/video --filter "video_id = 'v1'" --dry-run`,
    `metaxy metadata purge raw/video --filter "speaker_id = 'ann'" --yes`,
  ],
  takes: {
    feature: argument("A feature key"),
    ...STORE,
    filter: repeated("sql", "The samples that ever had a row that meets this SQL condition. TRUE means all"),
    ...DESTRUCTIVE,
    ...FORMAT,
  },
  async run(input, session): Promise<void> {
    const { purgeCommand } = await import("../govern/purge.js");
    await purgeCommand(input, session);
  },
});
