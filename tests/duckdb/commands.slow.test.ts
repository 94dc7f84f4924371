import { expect, test } from "vitest";
import { cliProject } from "../support/cli.js";

const FILES = {
  "metaxy.toml": `project = "notes"
entrypoints = ["features.js"]
stores.dev = { type = "duckdb", config = { database = "data/notes.duckdb", table_prefix = "dev_" } }
`,
  "features.js": `import { asset, BaseFeature } from "metaxy-ts";
import { z } from "zod";
export class Note extends BaseFeature({ key: "note", idColumns: ["id"], columns: { id: z.string(), text: z.string() } }) {}
export class Size extends BaseFeature({ key: "size", idColumns: ["id"], deps: [Note], columns: { id: z.string(), size: z.int() } }) {}
export const sizes = asset(Size, { retryDelayMs: 0 }, (batch) =>
  batch.map(({ row }) => {
    if (row.text === "bad") throw new Error("unreadable");
    return { size: row.text.length };
  }),
);
`,
  "first.csv": "id,text\na,one\nb,three\nc,bad\n",
  "second.csv": "id,text\na,another\nb,three\n",
};

test("the commands work on a DuckDB file, apart from those about parts", { timeout: 600_000 }, async () => {
  const notes = cliProject(FILES);
  const output = async (args: string | string[]) => (await notes.ok(args)).stdout;
  const pushed = (await output("push")).trim();
  expect(await output("history -f json")).toContain(pushed);
  await output("metadata import note first.csv --version-from default=text");
  expect((await notes.run("run")).code).toBe(1);
  expect(await output("metadata errors")).toContain("unreadable");

  await output("metadata import note second.csv --version-from default=text --sync");
  expect(await output("metadata resolve size -c metaxy_state,id -f csv")).toMatch(/^\S+\s+stale,a\s*$/);
  await output("run");
  await output("metadata delete note --filter id='b' --hard");
  await output("store vacuum --older-than 0 --yes");
  expect(await output("metadata read size --with-sample-history --filter id='a' -c size -f csv")).toMatch(
    /^size\s+7\s*$/,
  );
  expect(await output(["sql", "SELECT id FROM size ANTI JOIN note USING (id)", "-f", "csv"])).toMatch(/^id\s+b\s*$/);
  expect(await notes.run("store parts")).toMatchObject({ code: 1, stderr: expect.stringContaining("native stores") });
});
