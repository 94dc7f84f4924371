import { defineCommand } from "../command.js";
import { optionalArgument } from "../parameters.js";

export default defineCommand({
  name: "init",
  summary: "Create a small project that runs",
  details:
    "It writes metaxy.toml, two features with their assets, and two notes for them to work on. It replaces no file and " +
    "downloads nothing: where metaxy-ts is not installed, it links the one that is running. The project takes the " +
    "folder's name, or that of --project.",
  examples: ["metaxy init my-project", "metaxy init --project search"],
  takes: { folder: optionalArgument("By default, the working directory") },
  async run({ folder = "." }, session) {
    const { scaffold } = await import("../scaffold/scaffold.js");
    scaffold(folder, session.globals.project, session.out);
  },
});
