/** Follows the links that stay inside the repository. */
import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { REPOSITORY } from "../support/cli.js";
import { type Page, readPage } from "./pages.js";

/** As GitHub names them: a repeated heading gets a number. */
function anchorsOf({ headings }: Page): string[] {
  const slugs = headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, position) => {
    const earlier = slugs.slice(0, position).filter((it) => it === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

/** Each link with its path from the root of the repository. */
export function targetsOf(page: Page): { link: string; path: string; anchor?: string }[] {
  return page.links
    .filter((link) => !/^\w+:/.test(link))
    .map((link) => {
      const [file, anchor] = decodeURI(link).split("#");
      return { link, anchor, path: file ? posix.join(posix.dirname(page.path), file) : page.path };
    });
}

export function linkProblems(page: Page, manual: readonly Page[]): string[] {
  return targetsOf(page).flatMap(({ link, path, anchor }) => {
    const known = [page, ...manual].find((it) => it.path === path);
    if (!known && !existsSync(join(REPOSITORY, path))) return `${page.path}: ${link}: no such file`;
    const found = anchor === undefined || anchorsOf(known ?? readPage(path)).includes(anchor);
    return found ? [] : `${page.path}: ${link}: no such heading`;
  });
}
