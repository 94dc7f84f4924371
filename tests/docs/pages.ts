/** The manual, as the parts of it that can be checked. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { marked } from "marked";
import { globSync } from "tinyglobby";
import { REPOSITORY } from "../support/cli.js";

export interface Sample {
  readonly page: string;
  /** Of the first line inside the fence. */
  readonly line: number;
  readonly language: string;
  readonly code: string;
}

export interface Page {
  /** From the root of the repository, with `/`. */
  readonly path: string;
  readonly samples: Sample[];
  /** Code within a sentence or a table. */
  readonly spans: string[];
  readonly links: string[];
  readonly headings: string[];
}

export function parsePage(path: string, markdown: string): Page {
  const page: Page = { path, samples: [], spans: [], links: [], headings: [] };
  const text = markdown.replaceAll("\r\n", "\n");
  let searchFrom = 0;
  marked.walkTokens(marked.lexer(text), (token) => {
    if (token.type === "codespan") page.spans.push(token.text);
    if (token.type === "link" || token.type === "image") page.links.push(token.href);
    if (token.type === "heading") page.headings.push(token.text);
    if (token.type === "code") {
      // A block inside a list has lost its indentation, so only its first line is sure to be found.
      const start = text.indexOf(token.raw.split("\n")[0], searchFrom);
      searchFrom = start + token.raw.length;
      const line = text.slice(0, start).split("\n").length + 1;
      page.samples.push({ page: path, line, language: token.lang ?? "", code: token.text });
    }
  });
  return page;
}

export const readPage = (path: string): Page => parsePage(path, readFileSync(join(REPOSITORY, path), "utf8"));

export function readManual(): Page[] {
  return globSync(["README.md", "docs/**/*.md", "examples/*/README.md"], { cwd: REPOSITORY }).sort().map(readPage);
}

export function samplesIn(page: Page, ...languages: string[]): Sample[] {
  return page.samples.filter(({ language }) => languages.includes(language));
}

/** `docs/stores.md:12`, for a line of the sample that counts from 0. */
export const placeOf = ({ page, line }: Sample, offset = 0): string => `${page}:${line + offset}`;
