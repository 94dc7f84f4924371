import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";

interface OwnPackage {
  readonly folder: string;
  readonly version: string;
  readonly dependencies: Readonly<Record<string, string>>;
}

/** The metaxy-ts that is running. */
export function ownPackage(): OwnPackage {
  const manifest = createRequire(import.meta.url).resolve("metaxy-ts/package.json");
  return { ...JSON.parse(readFileSync(manifest, "utf8")), folder: dirname(manifest) };
}
