/** A project with a root, a feature that is behind it, and one that was never written. */
import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { afterAll, beforeAll } from "vitest";
import { cleanEnvironment, cliProject, sharedProject } from "../support/cli.js";

export const CONFIG = `project = "videos"
entrypoints = ["features.js"]
hash_truncation_length = 16

[stores.dev]
type = "native"
config = { path = ".metaxy", hash_algorithm = "xxhash64", background_merges = false, workloads = { slow = {} } }

[stores.spare]
type = "native"
config = { path = ".spare", hash_algorithm = "xxhash64", fallback_stores = ["dev"] }
`;

export const FEATURES = `import { BaseFeature } from "metaxy-ts";
import { z } from "zod";

export class Video extends BaseFeature({
  key: "raw/video",
  idColumns: ["id"],
  fields: ["audio", "frames"],
  columns: { id: z.string(), title: z.string(), seconds: z.number() },
}) {}

export class Transcript extends BaseFeature({
  key: "transcript",
  description: "What is said.",
  metadata: { owner: "speech" },
  idColumns: ["id"],
  deps: [{ feature: Video, select: ["id", "title"] }],
  fields: [{ key: "text", codeVersion: "1", deps: [{ feature: Video, fields: ["audio"] }] }],
  columns: { id: z.string(), text: z.string() },
}) {}

export class Summary extends BaseFeature({ key: "summary", idColumns: ["id"], deps: [Transcript] }) {}
`;

/** To add to `FEATURES`. */
export const SUMMARIES = `import { asset } from "metaxy-ts";
export const summaries = asset(Summary, {}, (batch) => batch.map(() => ({})));
`;

export const HOSTILE = '=cmd|"\x1b[31m\n';

/** Leaves v1 up to date, v2 stale, v3 orphaned and v4 new. */
const SEED = `import { init } from "metaxy-ts";

const store = await (await init()).openStore();
const video = (id, title, seconds, audio = "1") => ({ id, title, seconds, metaxy_provenance_by_field: { audio, frames: "1" } });
await store.write("raw/video", [video("v1", "Cats", 10), video("v2", "Dogs", 20), video("v3", "Gone", 30)]);
const { new: fresh } = await store.resolveUpdate("transcript");
await store.write("transcript", (await fresh.toArray()).map(({ title, ...row }) => ({ ...row, text: title })));
await store.write("raw/video", [video("v2", "Dogs", 25, "2"), video("v4", ${JSON.stringify(HOSTILE)}, -1.5)]);
await store.delete("raw/video", { filters: { id: "v3" } });
await store.close();
`;

export const FILES = { "metaxy.toml": CONFIG, "features.js": FEATURES };

/** Seeds the project once for a test file. `shared` is for commands that change nothing, and `copy` for the others. */
export function seededVideos() {
  let project: ReturnType<typeof sharedProject>;
  beforeAll(() => {
    project = sharedProject({ ...FILES, "seed.js": SEED });
    execFileSync(process.execPath, ["seed.js"], { cwd: project.folder, env: cleanEnvironment() });
  });
  afterAll(() => project.remove());
  return {
    shared: () => project,
    copy(files = {}) {
      const copy = cliProject({ ...FILES, ...files });
      cpSync(project.path(".metaxy"), copy.path(".metaxy"), { recursive: true });
      return copy;
    },
  };
}
