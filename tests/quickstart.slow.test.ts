import { spawnSync } from "node:child_process";
import { chmodSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { FeatureDefinition, FeatureGraph, FeatureSpec, type MetadataStore } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { Chunk, ChunkTerms, Document, FolderSummary } from "../examples/quickstart/features.js";
import { listMarkdown, readText } from "../examples/quickstart/files.js";
import { parseMarkdown } from "../examples/quickstart/markdown.js";
import { type Report, updateIndex } from "../examples/quickstart/pipeline.js";
import { chunksOf } from "../examples/quickstart/text.js";
import { temporaryFolder, testStore } from "./support/stores.js";

const guide = (prose: string, code: string) =>
  `# Install\n\n${prose}\n\n\`\`\`sh\n${code}\n\`\`\`\n\n# Use\n\nRun it.\n`;
const NOTES = {
  "guide/install.md": guide("Fetch the package.", "npm install"),
  "guide/faq.md": "# Questions\n\nPenguins ask about penguins.\n",
  "blog/post.md": "Hello world.\n",
};
const LATIN_1 = Buffer.from("café", "latin1");

function folderWith(files: Record<string, string | Uint8Array>, folder = temporaryFolder()) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

/** The counts that are not zero, by feature. */
function changes({ steps }: Report) {
  const entries = steps.map(({ feature, new: fresh, stale, orphaned, removed, failed }) => {
    const counts = { new: fresh, stale, orphaned, removed, failed };
    return [feature.replace("docs/", ""), Object.entries(counts).filter(([, count]) => count > 0)] as const;
  });
  return Object.fromEntries(
    entries.filter(([, counts]) => counts.length > 0).map(([name, counts]) => [name, Object.fromEntries(counts)]),
  );
}

async function contents(store: MetadataStore) {
  const values = async (feature: string, column: string) =>
    (await store.read(feature).toArray()).map((row) => row[column]).sort();
  return {
    documents: await values(Document.key, "path"),
    chunks: await values(Chunk.key, "chunk_id"),
    terms: await values(ChunkTerms.key, "chunk_id"),
    folders: await values(FolderSummary.key, "folder"),
  };
}

const holding = (documents: string[], chunks: string[], folders: string[]) => ({
  documents,
  chunks,
  terms: chunks,
  folders,
});
const EVERYTHING = holding(
  ["blog/post.md", "guide/faq.md", "guide/install.md"],
  ["blog/post.md#0", "guide/faq.md#0", "guide/install.md#0", "guide/install.md#1"],
  ["blog", "guide"],
);
const WITHOUT_GUIDE = holding(["blog/post.md"], ["blog/post.md#0"], ["blog"]);

async function indexed(files: Record<string, string> = NOTES, path = ":memory:") {
  const folder = folderWith(files);
  const store = await testStore({ path, backgroundMerges: false });
  const update = async (options = {}) => changes(await updateIndex(store, await listMarkdown(folder), options));
  return { folder, store, update, first: await update() };
}

const summaryOf = async (store: MetadataStore, folder: string) =>
  (await store.read(FolderSummary, { filters: { folder } }).toArray())[0];

describe("what a run recomputes", () => {
  test("the first run computes everything, and the second commits nothing", async () => {
    const path = temporaryFolder();
    const { store, update, first } = await indexed(NOTES, path);
    expect(first).toEqual({
      document: { new: 3 },
      chunk: { new: 3 },
      chunk_terms: { new: 4 },
      folder_summary: { new: 2 },
    });
    expect(await contents(store)).toEqual(EVERYTHING);
    expect(await summaryOf(store, "guide")).toMatchObject({ files: 2, chunks: 3, words: 12 });

    const commits = () => readdirSync(join(path, "log"));
    const before = commits();
    expect(await update()).toEqual({});
    expect(commits()).toEqual(before);
  });

  test("editing only a code block recomputes no chunk", async () => {
    const { folder, store, update } = await indexed();
    folderWith({ "guide/install.md": guide("Fetch the package.", "npm ci") }, folder);
    expect(await update()).toEqual({ document: { stale: 1 } });
    const [document] = await store.read(Document, { filters: { path: "guide/install.md" } }).toArray();
    expect(document.code_blocks).toEqual(["npm ci"]);
  });

  test("editing prose recomputes that file's chunks and its folder", async () => {
    const { folder, store, update } = await indexed();
    const blog = await summaryOf(store, "blog");
    folderWith({ "guide/install.md": guide("Fetch the package with care.", "npm install") }, folder);
    expect(await update()).toEqual({
      document: { stale: 1 },
      chunk: { stale: 1 },
      chunk_terms: { stale: 2 },
      folder_summary: { stale: 1 },
    });
    expect(await summaryOf(store, "guide")).toMatchObject({ chunks: 3, words: 14 });
    expect(await summaryOf(store, "blog")).toEqual(blog);
    expect(await update()).toEqual({});
  });

  test("a file that shrinks loses its other chunks, and one left without prose is not expanded again", async () => {
    const { folder, store, update } = await indexed();
    folderWith({ "guide/install.md": "Short.", "blog/post.md": "```\nonly code\n```" }, folder);
    await update();
    expect(await contents(store)).toEqual(
      holding(EVERYTHING.documents, ["guide/faq.md#0", "guide/install.md#0"], ["guide"]),
    );
    expect(await update()).toEqual({});
  });

  test("a folder without Markdown gives an empty index", async () => {
    const { store, first } = await indexed({ "notes.txt": "text", ".hidden/secret.md": "text" });
    expect(first).toEqual({});
    expect(await contents(store)).toEqual(holding([], [], []));
  });
});

describe("which orphans are removed", () => {
  test("deleting a file removes what came from it, and restoring it brings that back", async () => {
    const { folder, store, update } = await indexed();
    rmSync(join(folder, "guide/install.md"));
    rmSync(join(folder, "blog/post.md"));
    expect(await update()).toEqual({
      document: { orphaned: 2, removed: 2 },
      chunk: { orphaned: 2, removed: 2 },
      chunk_terms: { orphaned: 3, removed: 3 },
      folder_summary: { stale: 1, orphaned: 1, removed: 1 },
    });
    expect(await contents(store)).toEqual(holding(["guide/faq.md"], ["guide/faq.md#0"], ["guide"]));
    expect(await summaryOf(store, "guide")).toMatchObject({ files: 1, chunks: 1, words: 5 });
    expect(await update()).toEqual({});

    folderWith(NOTES, folder);
    await update();
    expect(await contents(store)).toEqual(EVERYTHING);
  });

  test("a run that stopped after deleting the documents is finished by the next", async () => {
    const { folder, store, update } = await indexed();
    rmSync(join(folder, "guide"), { recursive: true });
    await store.delete(Document, { filters: { folder: "guide" } });
    await update();
    expect(await contents(store)).toEqual(WITHOUT_GUIDE);
  });

  test("unreadable files keep their rows until pruning is asked for", async () => {
    const { folder, store, update } = await indexed();
    folderWith({ "guide/faq.md": LATIN_1 }, folder);
    rmSync(join(folder, "guide/install.md"));
    symlinkSync("unmounted.md", join(folder, "guide/install.md"));
    expect(await update()).toEqual({ document: { orphaned: 2 } });
    expect(await contents(store)).toEqual(EVERYTHING);

    await update({ prune: true });
    expect(await contents(store)).toEqual(WITHOUT_GUIDE);
  });

  test("a folder that cannot be listed keeps its rows, and shields no other", async () => {
    const { folder, store } = await indexed({ ...NOTES, "guide-old/gone.md": "Gone." });
    rmSync(join(folder, "guide-old/gone.md"));
    chmodSync(folder, 0o755);
    chmodSync(join(folder, "guide"), 0);
    // Permissions do not bind the superuser.
    const user = process.geteuid();
    process.seteuid(user || 65534);
    const listing = await listMarkdown(folder).finally(() => {
      process.seteuid(user);
      chmodSync(join(folder, "guide"), 0o755);
    });

    const report = await updateIndex(store, listing);
    expect(report.skipped).toEqual([{ path: "guide", reason: expect.stringContaining("EACCES") }]);
    expect(changes(report).document).toEqual({ orphaned: 3, removed: 1 });
    expect(await contents(store)).toEqual(EVERYTHING);
  });

  test("a folder that became a link keeps its rows", async () => {
    const { folder, update } = await indexed();
    const elsewhere = join(temporaryFolder(), "guide");
    renameSync(join(folder, "guide"), elsewhere);
    symlinkSync(elsewhere, join(folder, "guide"));
    expect(await update()).toEqual({ document: { orphaned: 2 } });
  });

  test("indexing another folder, even with the same paths, leaves the first one's rows alone", async () => {
    const { store, update } = await indexed();
    const other = folderWith({ "blog/post.md": "Another post." });
    const updateOther = async () => changes(await updateIndex(store, await listMarkdown(other), { prune: true }));
    expect((await updateOther()).document).toEqual({ new: 1 });
    rmSync(join(other, "blog"), { recursive: true });
    expect((await updateOther()).document).toEqual({ orphaned: 1, removed: 1 });

    expect(await contents(store)).toEqual(EVERYTHING);
    expect(await update()).toEqual({});
  });

  test("chunks are kept while their documents are only half refilled after a code-version bump", async () => {
    const path = temporaryFolder();
    const { folder } = await indexed(NOTES, path);
    const fields = ["prose", { key: "code", codeVersion: "2" }];
    const spec = new FeatureSpec({ key: Document.key, idColumns: Document.spec.idColumns, fields });
    const graph = new FeatureGraph().add(
      new FeatureDefinition({ spec, project: "default", columns: Document.columns }),
    );
    const store = await testStore({ path, graph: graph.add(Chunk).add(ChunkTerms).add(FolderSummary) });

    folderWith({ "blog/post.md": LATIN_1 }, folder);
    const report = await updateIndex(store, await listMarkdown(folder));
    expect(changes(report)).toEqual({ document: { new: 2 }, chunk: { orphaned: 1 } });
    expect((await contents(store)).chunks).toEqual(EVERYTHING.chunks);
  });
});

describe("reading Markdown", () => {
  test("code blocks count as code wherever they stand, and markup is not prose", () => {
    const source = [
      "---\ntitle: Notes\n---",
      "# A *title*",
      "- item\n\n  ```\n  in a list\n  ```",
      "> ~~~\n> in a quote\n> ~~~",
      "<p>Some <b>HTML</b><!-- unseen --></p>",
      "    indented",
      "| a | b |\n|---|---|\n| [link](https://example.com) | `inline` |",
    ].join("\n\n");
    expect(parseMarkdown(source)).toEqual({
      sections: [{ heading: "A title", text: "item Some HTML a b link inline" }],
      codeBlocks: ["in a list", "in a quote", "indented"],
    });
  });

  test("byte-order marks, UTF-16, line endings and composed accents make no difference", async () => {
    const text = guide("Un café.", "one\ntwo");
    const files = {
      "bom.md": `\uFEFF${text}`,
      "crlf.md": text.replaceAll("\n", "\r\n"),
      "nfd.md": text.normalize("NFD"),
      "le.md": Buffer.from(`\uFEFF${text}`, "utf16le"),
      "be.md": Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
    };
    const folder = folderWith(files);
    for (const name of Object.keys(files)) {
      expect(parseMarkdown(await readText(join(folder, name))), name).toEqual(parseMarkdown(text));
    }
  });

  test("long text is cut without losing or splitting a character", () => {
    const text = `${"word ".repeat(450)}${"🐧".repeat(2500)} end`;
    const pieces = chunksOf([{ heading: "", text }]).map((chunk) => chunk.text);
    expect(pieces.join("").replaceAll(" ", "")).toBe(text.replaceAll(" ", ""));
    expect(pieces.filter((piece) => [...piece].length > 1000 || !piece.isWellFormed())).toEqual([]);
  });
});

describe("npm start", () => {
  const project = fileURLToPath(new URL("..", import.meta.url));
  const start = (cwd: string, ...args: string[]) =>
    spawnSync("npm", ["--prefix", project, "--silent", "start", "--", ...args], { cwd, encoding: "utf8" });

  test("prints the counts for a folder relative to the caller, with file names as plain text", () => {
    const cwd = folderWith({ "my notes/\u001b[2J'x/a.md": "Penguins.", "my notes/bad\u001b[31m.md": LATIN_1 });
    const { status, stdout, stderr } = start(cwd, "my notes", "--store", "index");
    expect(stderr).toBe("Skipped bad\\u{1b}[31m.md: it is not UTF-8 text; save it as UTF-8\n");
    expect(stdout).toMatch(/new +stale +orphaned +removed\ndocs\/document +files +1 +0 +0 +0\n/);
    expect(stdout).toMatch(/\\u\{1b\}\[2J'x +1 +1 +1 +penguins\n/);
    expect(stdout).not.toContain("\u001b");
    expect(status).toBe(0);
  });

  test("a folder that is not there is an error, not an empty listing", () => {
    const { status, stdout, stderr } = start(temporaryFolder(), "missing", "--store", "index");
    expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
    expect(stderr).toMatch(/^Cannot list .*missing\. Give a folder that you can read\./);
  });
});
