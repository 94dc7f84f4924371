import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { pairs } from "../parameters.js";
import { STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "push",
  summary: "Record the project's feature definitions in a store",
  details: "Other projects can then depend on them. It prints the project version, and adds nothing if repeated.",
  examples: ["metaxy push", "metaxy push --store prod --tags.git_commit 3f2a9c1"],
  takes: { ...STORE, tags: pairs("key=value", "A tag to record; also --tags.<key> <value>", "t") },
  async run({ store: name, tags }, session) {
    session.refuseOtherProjects("push");
    const project = await session.project();
    const store = await session.store(name, "w");
    const pushed = await session.step("Pushing", ({ signal }) => project.push({ store, tags, signal }));
    const { updatedFeatures, projectVersion } = pushed;
    session.out.note(
      updatedFeatures.length === 0
        ? `This version of ${pushed.project} was already pushed.`
        : `Pushed ${counted(updatedFeatures.length, "feature")} of ${pushed.project}.`,
    );
    session.out.print(projectVersion);
  },
});
