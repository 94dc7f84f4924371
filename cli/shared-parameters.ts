/** Parameters that several commands take. Spread them into `takes`, and hand the input to the session. */
import { dateFromMicros, parseTimestamp } from "../src/model/timestamp.js";
import { choice, flag, integer, override, pairs, parsed, repeated, restArguments, text } from "./parameters.js";

/** Accepted anywhere on the line. After a command that has an option of the same name, that name is the command's. */
export const GLOBAL = {
  configFile: text("file")("Use this metaxy.toml instead of searching upwards for one"),
  project: text("name")("Work on this project's features instead of the configured one's"),
  allProjects: flag("Work on the features of every project in the graph"),
  sync: override("First load other projects' current definitions from the default store"),
  locked: override("Sync, and fail if a definition in the store differs from metaxy.lock"),
  workload: text("name")("Run under this workload of the store"),
  profile: text("name")("Open every store under its profile of this name"),
  debug: flag("Show the stack of an error"),
};

export const STORE = { store: text("name")("A store of metaxy.toml, instead of the default one") };

/** For `session.features`. */
export const SELECTION = {
  features: restArguments("Feature keys, such as raw/video"),
  allFeatures: flag("Every feature of the project, instead of keys"),
};

export const FILTER = { filter: repeated("sql", "Only rows that meet this SQL condition") };

export const COLUMNS = { columns: repeated("names", "Only these columns, separated by commas", "c") };

/** What narrows or widens an increment. */
export const INCREMENT = {
  filter: repeated("sql", "A SQL condition on the feature's stored rows; those it hides count as new"),
  globalFilter: repeated("sql", "A SQL condition on the stored rows and on every upstream"),
  staleIf: repeated("sql", "Stored rows that meet this SQL condition are stale"),
};

export const FALLBACKS = {
  allowFallbackStores: flag("Use a fallback store's rows where this store has none", { default: true }),
};

export const CACHE = { cache: flag("Use and fill the store's caches", { default: true }) };

export const SNAPSHOT = {
  snapshot: text("version")("A pushed project version, or latest, instead of the current code"),
  ...STORE,
};

export const AS_OF = {
  asOf: parsed<number | Date>("commit|time", "a commit number or an ISO time such as 2026-03-04T12:00Z", (given) => {
    if (/^\d+$/.test(given)) return Number.isSafeInteger(Number(given)) ? Number(given) : undefined;
    const micros = parseTimestamp(given);
    return micros === undefined ? undefined : dateFromMicros(micros);
  })("See the store as it was at this commit or time, in UTC unless it has an offset"),
};

/** With `json`, an error is printed as JSON too. */
export const FORMAT = {
  format: choice(["plain", "json"])("How to print the result", { short: "f", default: "plain" }),
};

export const OUTPUT = { output: text("file")("Write to this file instead of stdout", { short: "o" }) };

export const ROW_FORMATS = ["table", "json", "jsonl", "csv", "parquet"] as const;

/** For `session.printRows`. */
export const ROWS = {
  format: choice(ROW_FORMATS)("By default a table, or what the extension of --output says", { short: "f" }),
  ...OUTPUT,
  limit: integer()("At most this many rows. Without it, a table on a terminal stops at 100"),
  raw: flag("In CSV, leave text as it is even if a spreadsheet would run it as a formula"),
};

const delimiter = parsed("character", "one character, or tab", (given) => {
  if (given === "tab" || given === "\\t") return "\t";
  return [...given].length === 1 ? given : undefined;
});

/** How to read a file of rows. For `fileOptionsIn`. */
export const FILE = {
  versionFrom: pairs("field=column", "Make a root's field version from a column, or from several with commas"),
  fileFormat: choice(["csv", "tsv", "json", "jsonl", "parquet"])("What the file holds, if its name misleads"),
  encoding: text("name")("The encoding of a file that is not Unicode, such as windows-1251"),
  delimiter: delimiter("The character between cells"),
  quotes: flag("Quotation marks enclose cells", { default: true }),
  headerLine: integer(1)("The line of the column names"),
  skipFooter: integer()("Leave out this many rows at the end, such as totals"),
  decimal: choice([".", ","])("The decimal mark, which settles 1,234"),
  dateOrder: choice(["dmy", "mdy", "ymd"])("The order of day, month and year, which settles 03/04/2026"),
  dateNumbers: choice(["excel", "unix", "unix-ms"])("What a number in a date column counts"),
  normalize: flag("Compose accents (Unicode NFC), so that names listed on macOS equal those listed elsewhere"),
};

/** For `session.confirm`. */
export const DESTRUCTIVE = {
  dryRun: flag("Only say what would be done"),
  yes: flag("Do not ask", { short: "y" }),
};

/** The tables that a `schema` command is about. */
export const TABLES = {
  features: restArguments("Feature keys. By default, the project's features and the table of metaxy push"),
  ...STORE,
  internal: flag("Also the tables that Metaxy otherwise creates for itself when it needs them"),
};

/** How much of a graph is drawn. */
export const DRAWING = {
  feature: text("key")("Only this feature, with its ancestors and descendants"),
  up: integer()("With --feature, at most this many levels of ancestors"),
  down: integer()("With --feature, at most this many levels of descendants"),
  direction: choice(["TB", "LR"])("Top to bottom or left to right, in Mermaid and Graphviz", { default: "TB" }),
  title: text("text")("A title"),
  showFields: flag("Show each feature's fields", { default: true }),
  showFeatureVersions: flag("Show feature versions", { default: true }),
  showFieldVersions: flag("Show field versions", { default: true }),
  showCodeVersions: flag("Show code versions"),
  showProjectVersion: flag("Show the project version", { default: true }),
  showProjects: flag("Show each feature's project", { default: true }),
  hashLength: integer()("Characters of each version, or 0 for all", { default: 8 }),
  minimal: flag("Show no versions"),
  verbose: flag("Show everything, with versions at full length"),
};
