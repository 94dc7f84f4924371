import { defineCommand } from "../command.js";
import { choice } from "../parameters.js";

export default defineCommand({
  name: "config print",
  summary: "Print the configuration in force",
  details: "It is the result of extend, variables, METAXY_* overrides and defaults. Secrets are masked.",
  examples: ["metaxy config print", "metaxy config print --format json"],
  takes: { format: choice(["toml", "json"])("How to print it", { short: "f", default: "toml" }) },
  async run({ format }, session) {
    const config = await session.config();
    session.out.note(config.file ? `Read from ${config.file}.` : "There is no metaxy.toml, so these are the defaults.");
    if (format === "json") session.out.json(config.toJSON());
    else session.out.printAll(config.toToml().trimEnd().split("\n"));
  },
});
