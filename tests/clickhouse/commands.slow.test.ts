/** The command line on a ClickHouse cluster, which `npm run clickhouse` started. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { cliProject, REPOSITORY } from "../support/cli.js";
import { temporaryFolder } from "../support/stores.js";

const CONFIG = `project = "notes"
entrypoints = ["features.js"]

[stores.dev]
type = "clickhouse"

[stores.dev.config]
connection_string = "\${CLICKHOUSE_URL}"
auto_create_tables = false
settings = { max_threads = 2 }
table = { order_by = ["metaxy_feature_version", "id"], settings = { index_granularity = 512 } }
features."raw/note" = { codecs = { raw_text = "ZSTD(3)" } }

[stores.spare]
type = "native"
config = { path = ".spare" }
`;

const features = (codeVersion: string) => `import { asset, BaseFeature } from "metaxy-ts";
import { z } from "zod";

export class Note extends BaseFeature({ key: "raw/note", idColumns: ["id"], columns: { id: z.string(), raw_text: z.string() } }) {}
export class Size extends BaseFeature({
  key: "size",
  idColumns: ["id"],
  deps: [Note],
  fields: [{ key: "default", codeVersion: "${codeVersion}" }],
  columns: { id: z.string(), size: z.int() },
}) {}
export const sizes = asset(Size, { retryDelayMs: 0 }, (batch) =>
  batch.map(({ row }) => {
    if (row.raw_text === "bad") throw new Error("unreadable");
    return { size: row.raw_text.length };
  }),
);
`;

async function npmRunClickHouse(args: string) {
  const folder = temporaryFolder();
  const env = { ...process.env, TMPDIR: folder, TSX_DISABLE_CACHE: "1" };
  const child = spawn(`npm run --silent clickhouse -- ${args}`, { cwd: REPOSITORY, env, shell: true, detached: true });
  const closed = once(child, "close");
  const interrupt = async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGINT");
    await closed;
  };
  onTestFinished(interrupt);
  const { value: firstLine } = await createInterface(child.stdout)[Symbol.asyncIterator]().next();
  return { firstLine, interrupt, dataFolders: () => readdirSync(folder).filter((it) => it.startsWith("metaxy-")) };
}

test("the first line of npm run clickhouse is all that the commands need", { timeout: 600_000 }, async () => {
  const cluster = await npmRunClickHouse("--shards 2");
  expect(cluster.firstLine).toMatch(/^clickhouse:\/\/127\.0\.0\.1:\d+\/metaxy\?cluster=local&nodes=[\d.:]+,[\d.:]+$/);
  const project = cliProject({
    "metaxy.toml": CONFIG,
    "features.js": features("1"),
    "notes.csv": "id,raw_text\na,one\nb,three\nc,bad\nd,fourth\n",
    "edit.csv": "id,raw_text\na,another\n",
  });
  const env = { CLICKHOUSE_URL: cluster.firstLine };
  const run = (args: string | string[]) => project.run(args, { env });
  const output = async (args: string | string[]) => (await project.ok(args, { env })).stdout;
  const sizes = () => output(["sql", "SELECT id, size FROM size ORDER BY id", "--format", "csv"]);

  expect(await output("schema apply")).toMatch(/ZSTD\(3\).*index_granularity = 512.*Distributed/s);
  await output("schema diff --check");
  const pushed = (await output("push")).trim();
  expect(await output("history --format json")).toContain(pushed);

  await output("metadata import raw/note notes.csv --version-from default=raw_text");
  expect((await run("run")).code).toBe(1);
  expect(await output("metadata errors")).toContain("unreadable");
  await output("metadata import raw/note edit.csv --version-from default=raw_text");
  await output("metadata delete raw/note --filter id='c' --hard --yes");
  expect(await output("metadata resolve size --state stale --columns id --format csv")).toBe("id\na\n");
  expect(await output("explain size --id id=a")).toMatch(/stale.*raw\/note/s);
  await output("run");
  await output("metadata purge raw/note --filter id='d' --yes");
  await output("store vacuum --older-than 0 --yes");
  expect(await output("metadata read size --with-sample-history --columns size --filter id='a' -f csv")).toMatch(
    /^size\s+7\s*$/,
  );

  const [old] = JSON.parse(await output("metadata read size --columns metaxy_feature_version --format json"));
  project.write({ "features.js": features("2") });
  expect(await output("impact")).toContain("size");
  await output(`metadata rebase size --from ${old.metaxy_feature_version}`);
  await output("metadata status --all-features --assert-in-sync");
  expect((await sizes()).trim().split(/\s+/)).toEqual(["id,size", "a,7", "b,5"]);
  await output("metadata copy --all-features --from dev --to spare");
  await output("metadata status --all-features --assert-in-sync --store spare");
  expect(await run("store parts")).toMatchObject({ code: 1, stderr: expect.stringContaining("native") });

  expect(cluster.dataFolders()).toHaveLength(2);
  await cluster.interrupt();
  await expect.poll(cluster.dataFolders, { timeout: 60_000 }).toEqual([]);
  const secret = { CLICKHOUSE_URL: cluster.firstLine.replace("//", "//ann:s3cr3t@") };
  const { code, stdout, stderr } = await project.run("metadata read size", { env: secret });
  expect([code, stderr]).toEqual([1, expect.stringContaining("Check that it is running")]);
  expect(stdout + stderr).not.toContain("s3cr3t");
});
