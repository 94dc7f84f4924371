/** Node loads a module only once, so the server cannot follow edits to the project. It can tell that it is behind. */
import { relative } from "node:path";
import { showAll } from "../../src/model/text.js";
import { findEntrypoints } from "../../src/project/discovery/entrypoints.js";
import type { Project } from "../../src/project/project.js";
import { statOf } from "../../src/project/text-file.js";

function stampOf(file: string): string {
  const status = statOf(file);
  return `${status?.mtimeMs} ${status?.size}`;
}

/** Resolves to a function that gives a warning once the config, the lock file or an entrypoint has changed. */
export async function watchEdits({ config }: Project): Promise<() => string | undefined> {
  const entrypoints = (await findEntrypoints(config)).map(({ file }) => file);
  const files = [...(config.file ? [config.file] : []), config.lockPath, ...entrypoints];
  const loaded = files.map(stampOf);
  return () => {
    const edited = files.filter((file, at) => stampOf(file) !== loaded[at]).map((file) => relative(config.root, file));
    if (edited.length === 0) return undefined;
    return `Warning: ${showAll(edited)} changed after this server loaded the project, so this answer is about the earlier definitions. Restart the server.`;
  };
}
