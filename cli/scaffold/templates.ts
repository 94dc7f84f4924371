/** The files of a new project. */

export const GITIGNORE_LINES = ["node_modules/", ".metaxy/", ".env"];

export const NOTES = {
  "notes/hello.txt": "Metaxy knows which notes have changed.\n",
  "notes/todo.txt": "Edit this note, then run the project again.\n",
};

export const configFile = (project: string, entrypoint: string): string => `project = "${project}"
entrypoints = ["${entrypoint}"]
hash_truncation_length = 16

[stores.dev]
type = "native"

[stores.dev.config]
path = ".metaxy"
hash_algorithm = "xxhash64"
`;

export const FEATURES = `import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { asset, BaseFeature } from "metaxy-ts";
import { z } from "zod";

const folder = fileURLToPath(new URL("notes", import.meta.url));
const readNote = (name: string): string => readFileSync(join(folder, name), "utf8");

/** A root feature: its samples come from outside, here one per file. */
export class Note extends BaseFeature({
  key: "note",
  idColumns: ["name"],
  fields: ["text"],
  columns: { name: z.string() },
}) {}

/** Computed from Note. Change the code version when you change how, and every row is computed again. */
export class WordCount extends BaseFeature({
  key: "note/word_count",
  idColumns: ["name"],
  deps: [Note],
  fields: [{ key: "words", codeVersion: "1" }],
  columns: { name: z.string(), words: z.int() },
}) {}

/** A note's version is the hash of its text. */
function listNotes() {
  return readdirSync(folder)
    .filter((name) => name.endsWith(".txt"))
    .map((name) => ({
      name,
      metaxy_provenance_by_field: { text: createHash("sha256").update(readNote(name)).digest("hex") },
    }));
}

export const notes = asset(Note, { samples: listNotes }, null);

/** Is given only the notes that are new or have changed. */
export const wordCounts = asset(WordCount, {}, (batch) =>
  batch.map(({ row }) => ({ words: readNote(row.name).split(/\\s+/).filter(Boolean).length })),
);
`;

const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

export const packageFile = (project: string, dependencies: object): string =>
  json({
    name: project.toLowerCase().replace(/^_/, "project_"),
    private: true,
    type: "module",
    scripts: { start: "metaxy run" },
    dependencies,
    devDependencies: { "@types/node": ">=20" },
  });

export const TSCONFIG = json({
  compilerOptions: {
    target: "ES2022",
    module: "NodeNext",
    types: ["node"],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  },
});
