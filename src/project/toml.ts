/** Parses TOML. Errors give the line but never its text, which may hold a secret. */
import { parse, TomlError } from "smol-toml";
import { type ErrorCode, MetaxyError } from "../model/errors.js";

export type Table = Record<string, unknown>;
export type KeyPath = readonly PropertyKey[];

const HINTS: readonly (readonly [RegExp, string])[] = [
  [/^(<{7}|={7}|>{7})/, "The file has an unresolved merge conflict."],
  [/^\s*```/, "Remove the ``` lines, which came with the text from Markdown."],
  [/[“”‘’„]/, "Use straight quotes, not curly ones."],
  [/[\u00a0\u200b\u202f\u3000]/, "The line has an invisible character, such as a no-break space. Type it again."],
  [
    /"[^"]*\\[^"\\]/,
    "In double quotes a backslash starts an escape. Write a Windows path in single quotes, or with /.",
  ],
];

/** Far more than any config or schema has, and far less than would overflow the stack. */
export const MAX_DEPTH = 100;

export function isTooDeep(value: unknown, depth = 0): boolean {
  if (depth > MAX_DEPTH) return true;
  return typeof value === "object" && value !== null && Object.values(value).some((it) => isTooDeep(it, depth + 1));
}

/** `bigint` keeps integers apart from floats that have no fraction. */
export function parseToml(
  text: string,
  file: string,
  settings: { readonly code: ErrorCode; readonly remedy?: string; readonly bigint?: boolean },
): Table {
  try {
    const table = parse(text, { integersAsBigInt: settings.bigint ?? false });
    if (!isTooDeep(table)) return table;
    throw new MetaxyError(
      settings.code,
      `${file} is nested over ${MAX_DEPTH} levels deep. Check that it is the right file.`,
    );
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = text.split("\n")[error.line - 1] ?? "";
    const problem = error.message.split("\n")[0]?.replace("Invalid TOML document: ", "");
    const sentences = [
      `${file} is not valid TOML at line ${error.line}, column ${error.column}: ${problem}.`,
      HINTS.find(([pattern]) => pattern.test(line))?.[1],
      settings.remedy,
    ];
    throw new MetaxyError(settings.code, sentences.filter(Boolean).join(" "));
  }
}

export function tomlString(text: string): string {
  return JSON.stringify(text.toWellFormed()).replaceAll("\x7f", "\\u007f");
}

export function tomlKey(key: string): string {
  return /^[\w-]+$/.test(key) ? key : tomlString(key);
}

/** As a user writes it: `stores.dev.config.fallback_stores[0]`. */
export function showKeyPath(path: KeyPath): string {
  return path
    .map((key, at) => (typeof key === "number" ? `[${key}]` : `${at > 0 ? "." : ""}${tomlKey(String(key))}`))
    .join("");
}

export function mapValues<From, To>(
  table: Readonly<Record<string, From>>,
  change: (value: From, key: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [key, change(value, key)]));
}
