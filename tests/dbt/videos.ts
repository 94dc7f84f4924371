import { readFileSync } from "node:fs";
import { cliProject } from "../support/cli.js";
import { defined, type Place, versioned } from "../support/stores.js";
import { defineFeatures, ODD_ID } from "./features.js";

export const graphAt = (codeVersion: string) => defined(() => defineFeatures(codeVersion)).graph;

/** By table, one expression over its model's rows, and its value once `fill` has run. */
export const CURRENT = {
  raw__video: ["sum(seconds)", 2 + 8 + 64],
  raw__key_frame: ["sum(width)", 2 + 4 + 16],
  no: ['sum("on")', 2],
} as const;

/** Leaves an old feature version, superseded rows, a tombstone and a revived sample. Every value is another bit. */
export async function fill(place: Place) {
  const video = (id, seconds) => versioned({ id, seconds, tags: null });
  const frame = (id, order, width) => versioned({ id, order, width });
  const [old, store] = [await place({ graph: graphAt("1") }), await place({ graph: graphAt("2") })];
  await store.write("raw/video", [video("a", 1), video("a", 2), video("b", 4), video("c", 16), video("d", 32)]);
  await store.write("raw/video", [video("b", 8)]);
  await store.delete("raw/video", { filters: "id IN ('c', 'd')" });
  await store.write("raw/video", [video("d", 64)]);
  await old.write("raw/video", [video("a", 128), video("e", 256)]);
  await store.write("raw/key-frame", [frame("a", 1, 1), frame("a", 2, 2), frame("b", 1, 4), frame("b", 2, 8)]);
  await store.write("raw/key-frame", [frame("a", 1, 16)]);
  await store.delete("raw/key-frame", { filters: { width: 8 } });
  await store.write("no", [versioned({ [ODD_ID]: "x", on: 1 }), versioned({ [ODD_ID]: "x", on: 2 })]);
  await Promise.all([old.close(), store.close()]);
}

export const featuresFile = (codeVersion: string) =>
  `${readFileSync(new URL("features.js", import.meta.url), "utf8")}
export const { Video, Frame, Odd } = defineFeatures("${codeVersion}");\n`;

/** A project of those features, whose default store has this type and these lines of config. */
export const videosProject = (type: string, config: string) =>
  cliProject({
    "metaxy.toml": `project = "videos"
entrypoints = ["features.js"]
hash_truncation_length = 16

[stores.local]
type = "native"
config = { path = ".metaxy" }

[stores.dev]
type = "${type}"

[stores.dev.config]
${config}
`,
    "features.js": featuresFile("2"),
  });
