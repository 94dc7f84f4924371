import { readdirSync, truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { CONFIG, seededVideos } from "./videos.js";

const { copy } = seededVideos();

test("optimize merges the parts that parts lists, and a backup opens as a store", async () => {
  const project = copy({ "restored.toml": CONFIG.replace('".metaxy"', '"backup"') });
  const parts = (await project.ok("store parts raw/video -f json")).json();
  expect(parts.map(({ table_name, rows }) => `${table_name} ${rows}`)).toEqual([
    "raw__video 3",
    "raw__video 2",
    "raw__video 1",
  ]);
  const merged = (await project.ok("store optimize raw/video -f json")).json();
  expect(merged.parts_before - merged.parts_after).toBe(2);
  expect((await project.ok("store backup backup")).stdout).toMatch(/^Copied commit \d+ to backup: \d parts, /);
  const restored = await project.ok("--config-file restored.toml store parts raw/video -f json");
  expect(restored.json()).toMatchObject([{ rows: 6, superseded_rows: 2 }]);
});

test("vacuum says what it would remove, and removes it only with --yes", async () => {
  const project = copy();
  expect((await project.ok("store vacuum --older-than 30d")).stdout).toBe("Removed 0 rows.\n");
  const dry = await project.ok("store vacuum --older-than 0 --dry-run --yes");
  expect(dry.stdout).toBe("Would remove 2 rows.\n");
  expect(dry.stderr).toMatch(/raw\/video +[\da-f]{16} +2 +replaced by later rows/);
  const refused = await project.run("store vacuum --older-than 0 -f json");
  expect([refused.code, refused.json().required_flags]).toEqual([1, ["--yes"]]);
  expect((await project.ok("store vacuum --older-than 0 --yes -f json")).json()).toEqual({
    dry_run: false,
    rows: 2,
    removed: [{ feature: "raw/video", feature_version: expect.any(String), reason: "superseded", rows: 2 }],
  });
  expect((await project.ok("store vacuum --older-than 0")).stdout).toBe("Removed 0 rows.\n");
});

test("check finds a damaged part, and repair takes it out once confirmed", async () => {
  const project = copy();
  const table = project.path(".metaxy/tables/transcript");
  const part = readdirSync(table, { recursive: true, encoding: "utf8" }).find((name) => name.endsWith(".parquet"));
  truncateSync(`${table}/${part}`, 10);
  const check = await project.run("store check");
  expect(check).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("1 problem"),
    stderr: expect.stringContaining("store repair"),
  });
  const refused = await project.run("store repair");
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringContaining("Take 1 part with 3 rows out of the store?"),
  ]);
  expect((await project.ok("store repair --dry-run")).stdout).toBe("Would take 1 part out of the store.\n");
  expect((await project.ok("store repair -y")).stdout).toBe("Took 1 part out of the store.\n");
  expect((await project.ok("store check -f json")).json()).toMatchObject({ ok: true, problems: [] });
});

test("drop-cache empties the caches on disk", async () => {
  const project = copy();
  const cached = () =>
    readdirSync(project.path(".metaxy/cache"), { recursive: true, withFileTypes: true }).filter((it) => it.isFile());
  await project.ok("store drop-cache --dry-run");
  expect(cached()).not.toEqual([]);
  await project.ok("store drop-cache");
  expect(cached()).toEqual([]);
});
