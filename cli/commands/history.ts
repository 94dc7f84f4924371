import { defineCommand } from "../command.js";
import { bold, formatTime } from "../output/text.js";
import { integer } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "history",
  summary: "List the pushed project versions, newest first",
  examples: ["metaxy history --limit 5", "metaxy history --store prod --all-projects --format json"],
  takes: { ...STORE, limit: integer(1)("At most this many"), ...FORMAT },
  async run({ store: name, limit, format }, session) {
    const { pushHistory } = await import("../../src/project/pushes.js");
    const store = await session.storeOrEmpty(name);
    const pushes = await pushHistory(store, { project: await session.projectName(), limit, signal: session.signal });
    if (format === "json") {
      return session.out.json({
        pushes: pushes.map(({ project, projectVersion, recordedAt, featureCount, tags }) => ({
          project,
          project_version: projectVersion,
          recorded_at: recordedAt,
          feature_count: featureCount,
          tags,
        })),
      });
    }
    if (pushes.length === 0) return session.out.note("Nothing has been pushed to this store. Run metaxy push.");
    session.out.table(
      ["Project version", "Project", "Recorded", "Features", "Tags"],
      pushes.map(({ project, projectVersion, recordedAt, featureCount, tags }) => [
        bold(projectVersion),
        project,
        formatTime(recordedAt),
        featureCount,
        Object.entries(tags)
          .map(([key, value]) => `${key}=${value}`)
          .join(", "),
      ]),
    );
  },
});
