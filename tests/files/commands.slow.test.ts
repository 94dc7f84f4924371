import { expect, test } from "vitest";
import { cliProject } from "../support/cli.js";

const CONFIG = `project = "films"
entrypoints = ["features.ts"]
hash_truncation_length = 16
[stores.dev]
type = "native"
config = { path = "dev", hash_algorithm = "xxhash64" }
[stores.prod]
type = "duckdb"
config = { database = "prod.duckdb", hash_algorithm = "xxhash64", auto_create_tables = true }
`;

const features = (codeVersion) => `
import { BaseFeature } from "metaxy-ts";
import { z } from "zod";
export class Video extends BaseFeature({ key: "video", idColumns: ["id"], columns: { id: z.string(), day: z.date() } }) {}
export class Title extends BaseFeature({
  key: "title", idColumns: ["id"], deps: [Video], fields: [{ key: "text", codeVersion: "${codeVersion}" }],
}) {}
`;

const films = () =>
  cliProject({
    "metaxy.toml": CONFIG,
    "features.ts": features("1"),
    "all.csv": "ID;Day;etag\r\n007;03/04/2026;a\r\n008;05/04/2026;b\r\n",
  });
const IMPORT = "metadata import video --version-from default=etag";

test("import names the flag that settles a date, and says what --sync retires", async () => {
  const project = films();
  const ambiguous = await project.run(`${IMPORT} all.csv`);
  expect(ambiguous).toMatchObject({ code: 1, stdout: "", stderr: expect.stringMatching(/line 2.*--date-order dmy/) });
  expect((await project.ok(`${IMPORT} all.csv --date-order dmy`)).stdout).toBe(
    "video: 2 added, 0 updated, 0 unchanged.\n",
  );

  const input = '{"id": "008", "day": "2026-04-05", "etag": "b"}';
  const dry = await project.ok(`${IMPORT} - --sync --dry-run -f json`, { input });
  expect(dry.stderr).toContain('would retire 1 sample that the file does not list:\n  id = "007"');
  expect(dry.json()).toEqual({
    feature_key: "video",
    added: 0,
    updated: 0,
    unchanged: 1,
    retired: 1,
    commit: null,
    dry_run: true,
  });

  project.write({ "one.jsonl": input, "none.json": "[]" });
  const declined = await project.run(`${IMPORT} one.jsonl --sync`, { columns: 100, input: "n\n" });
  expect(declined).toMatchObject({ code: 1, stderr: expect.stringContaining("Retire 1 sample of video? [y/N]") });
  const everything = await project.run(`${IMPORT} none.json --sync`);
  expect(everything).toMatchObject({ code: 1, stderr: expect.stringContaining("--yes") });
  expect((await project.ok(`${IMPORT} none.json --sync --yes`)).stdout).toContain("2 retired");
});

test("rows go out and in again, over to another store, and between feature versions", async () => {
  const project = films();
  await project.ok(`${IMPORT} all.csv --date-order mdy`);
  await project.ok("metadata resolve title -o titles.csv");
  await project.ok("metadata import title titles.csv");
  await project.ok("push");

  const copy = "metadata copy --all-features --from dev --to prod";
  expect((await project.ok(copy)).stdout).toBe("Copied 4 rows of 2 features from dev to prod.\n");
  const [{ metaxy_feature_version: first }] = (await project.ok("metadata read title --store prod -f json")).json();

  project.write({ "features.ts": features("2") });
  const forth = (await project.ok(`metadata rebase title --from ${first} -f json`)).json();
  expect(forth).toMatchObject({ rebased: 2, superseded: 0, orphaned: 0 });
  await project.ok("metadata status title --assert-in-sync");
  const back = await project.ok(`metadata rebase title --from ${forth.to} --to ${first}`);
  expect(back.stdout).toBe(`title: rebased 2 rows from ${forth.to} to ${first}.\n`);
  project.write({ "features.ts": features("1") });
  await project.ok("metadata status title --assert-in-sync");
});
