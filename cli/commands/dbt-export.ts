import { MetaxyError } from "../../src/model/errors.js";
import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { flag, parsed, restArguments, text } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

const sourceName = parsed("name", 'a lower-case letter, then up to 29 more, digits or "_"', (given) =>
  /^[a-z][a-z0-9_]{0,29}$/.test(given) ? given : undefined,
);

export default defineCommand({
  name: "dbt export",
  summary: "Write a dbt source, and a model of each feature's current rows",
  details:
    "A model holds its feature's version, so export again when that changes. Models that an earlier export wrote to " +
    "the folder and this one lacks are removed. The database is not opened.",
  examples: [
    "metaxy dbt export --store prod --output analytics/models/metaxy",
    "metaxy dbt export raw/video video/transcript",
    "metaxy dbt export --check",
  ],
  takes: {
    features: restArguments("Feature keys. By default, the project's features"),
    ...STORE,
    output: text("folder")("Where the files go, within dbt's model paths", { short: "o", default: "models/metaxy" }),
    sourceName: sourceName("The source's name in dbt. Models are stg_<name>__<table>", { default: "metaxy" }),
    check: flag("Write nothing, and exit with 1 if the folder is out of date"),
    ...FORMAT,
  },
  async run(input, session) {
    const { dbtFiles } = await import("../../integrations/dbt/export.js");
    const { changesIn, makeChange } = await import("../dbt/folder.js");
    const { warehouseOf } = await import("../dbt/warehouse.js");
    const { graph } = await session.project();
    const warehouse = await warehouseOf(session, input.store);
    const keys = new Set((await session.featuresIfAny(input.features)) ?? (await session.projectFeatures()));
    if (keys.size === 0)
      throw new MetaxyError("INVALID_ARGUMENT", "There is no feature to export. Check entrypoints in metaxy.toml.");
    const changes = await changesIn(input.output, dbtFiles({ graph, warehouse, source: input.sourceName }, [...keys]));
    if (!input.check) for (const change of changes) await makeChange(change);
    else if (changes.length > 0) session.exitCode = 1;

    const { out } = session;
    if (input.format === "json")
      return out.json({ changes: changes.map(({ path, change }) => ({ path, change })), written: !input.check });
    out.printAll(changes.map(({ path, change }) => `${input.check ? "to be " : ""}${change} ${path}`));
    if (session.exitCode === 0) out.note(`${input.output} is up to date, with ${counted(keys.size, "model")}.`);
    else out.note(`${input.output} is out of date. Run the command without --check.`);
  },
});
