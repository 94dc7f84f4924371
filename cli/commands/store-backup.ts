import { defineCommand } from "../command.js";
import { counted, formatBytes } from "../output/text.js";
import { argument } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "store backup",
  summary: "Copy one snapshot of a native store into a folder",
  details: "Writers may go on meanwhile. The copy opens as a store, so to restore it, point the store's path at it.",
  examples: ["metaxy store backup ../backups/monday"],
  takes: { folder: argument("A new or empty folder"), ...STORE, ...FORMAT },
  async run({ folder, store: name, format }, session) {
    const store = await session.existingStore(name, "r");
    const { commit, parts, bytes } = await session.step("Copying", (call) => store.backup(folder, call));
    if (format === "json") return session.out.json({ path: folder, commit, parts, bytes });
    session.out.print(`Copied commit ${commit} to ${folder}: ${counted(parts, "part")}, ${formatBytes(bytes)}.`);
  },
});
