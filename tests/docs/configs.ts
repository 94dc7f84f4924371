/** Loads TOML samples as `metaxy.toml`, and checks their stores' options without opening any. */
import { join } from "node:path";
import { loadConfig } from "../../src/project/config.js";
import { storeOptionsOf } from "../../src/project/stores.js";
import { writeFiles } from "../support/cli.js";
import { temporaryFolder } from "../support/stores.js";
import { type Page, placeOf, samplesIn } from "./pages.js";

const VARIABLES = { CLICKHOUSE_URL: "clickhouse://127.0.0.1:8123/metaxy" };

async function load(toml: string): Promise<void> {
  const cwd = temporaryFolder();
  writeFiles(cwd, { "metaxy.toml": toml });
  const onWarning = (message: string): never => {
    throw new Error(message);
  };
  const config = await loadConfig({ cwd, configFile: join(cwd, "metaxy.toml"), env: VARIABLES, onWarning });
  for (const { name, fallbacks } of config.describeStores()) {
    await storeOptionsOf(config, name);
    for (const fallback of fallbacks) config.describeStore(fallback);
  }
}

/** A sample that gives no store a `type` is added to the end of the page's last one that does, as a reader would add it. */
export async function configProblems(page: Page): Promise<string[]> {
  const problems: string[] = [];
  let base = "";
  for (const sample of samplesIn(page, "toml")) {
    const standsAlone = /^type = /m.test(sample.code);
    if (standsAlone) base = sample.code;
    await load(standsAlone ? base : `${base}\n${sample.code}`).catch((error) =>
      problems.push(`${placeOf(sample)}: ${error.message}`),
    );
  }
  return problems;
}
