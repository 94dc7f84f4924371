import { readdirSync } from "node:fs";
import { extname } from "node:path";
import { type Command, type Group, isCommand } from "./command.js";

/** Every command and group, sorted by name, so a group comes before its members. */
export type Catalog = readonly (Command | Group)[];

export async function loadCatalog(): Promise<Catalog> {
  const folder = new URL("commands/", import.meta.url);
  const extension = extname(import.meta.url);
  const files = readdirSync(folder).filter((file) => file.endsWith(extension) && !file.endsWith(".d.ts"));
  const modules: { default: Command | Group }[] = await Promise.all(
    files.map((file) => import(new URL(file, folder).href)),
  );
  return modules.map((module) => module.default).sort((left, right) => (left.name < right.name ? -1 : 1));
}

export function commandsUnder(catalog: Catalog, group: Group): Command[] {
  return catalog.filter(isCommand).filter(({ name }) => name.startsWith(`${group.name} `));
}
