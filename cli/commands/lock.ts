import { defineCommand } from "../command.js";
import { counted, dim, green, red, yellow } from "../output/text.js";
import { flag, text } from "../parameters.js";
import { STORE } from "../shared-parameters.js";

const MARKS = { added: green("+"), changed: yellow("~"), removed: red("-"), unchanged: " " };

export default defineCommand({
  name: "lock",
  summary: "Write the definitions of other projects' features to metaxy.lock",
  details:
    "It takes them from the store that they were pushed to, and marks each as added (+), changed (~) or removed (-).",
  examples: ["metaxy lock --store prod", "metaxy lock --store prod --check"],
  takes: {
    ...STORE,
    output: text("file")("Write this file instead of the configured one", { short: "o" }),
    check: flag("Write nothing, and fail if the file is out of date"),
  },
  async run({ store, output, check }, session) {
    session.refuseOtherProjects("lock");
    // A damaged or outdated lock file must not stand in the way of its replacement.
    const project = await session.project({ loadLock: false });
    const { path, written, features } = await session.step("Locking", ({ signal }) =>
      project.lock({ store, output, check, signal, workload: session.opening.workload }),
    );
    session.out.printAll(
      features.map(({ feature, status, version }) => [MARKS[status], " ", feature, "  ", dim(version)]),
    );
    const locked = counted(features.filter(({ status }) => status !== "removed").length, "feature");
    session.out.note(written ? `Wrote ${locked} to ${path}.` : `${path} is up to date, with ${locked}.`);
  },
});
