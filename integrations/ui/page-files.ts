/** The built page, read once. A request only looks a name up in it, so no path that is asked for reaches the disk. */

import { readdir, readFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { MetaxyError, messageOf } from "../../src/model/errors.js";
import { ownPackage } from "../../src/project/own-package.js";

export interface Content {
  readonly type: string;
  readonly body: Uint8Array | string;
}

const TYPES = new Map([
  [".html", "text/html; charset=utf-8"],
  [".js", "text/javascript; charset=utf-8"],
  [".css", "text/css; charset=utf-8"],
  [".svg", "image/svg+xml"],
]);

/** Found from the package's root, so that the server also finds it when run from source. */
export function builtPageFolder(): string {
  return join(ownPackage().folder, "dist", "integrations", "ui", "page");
}

/** The folder's files by URL path. */
export async function readPageFiles(folder: string): Promise<Map<string, Content>> {
  const files = new Map<string, Content>();
  const add = async (path: string, name: string): Promise<void> => {
    const type = TYPES.get(extname(name));
    if (type) files.set(path, { type, body: await readFile(join(folder, name)) });
  };
  try {
    await add("/", "index.html");
    for (const name of await readdir(folder)) await add(`/${name}`, name);
  } catch (cause) {
    throw new MetaxyError(
      "IO_FAILED",
      `Cannot read the web page (${messageOf(cause)}). Reinstall metaxy-ts, or in a checkout run \`npm run build\`.`,
      { cause },
    );
  }
  return files;
}
