import { defineCommand } from "../command.js";
import { argument, choice, flag, integer, pairs, parsed, text } from "../parameters.js";
import { DESTRUCTIVE, FORMAT, STORE } from "../shared-parameters.js";

const delimiter = parsed("character", "one character, or tab", (given) => {
  if (given === "tab" || given === "\\t") return "\t";
  return [...given].length === 1 ? given : undefined;
});

export default defineCommand({
  name: "metadata import",
  summary: "Write the rows of a CSV, TSV, JSON, JSON Lines or Parquet file to a feature",
  details:
    "The feature's schemas decide the types. Only rows that differ from the stored ones are written, and after a bad " +
    "row none is. With --sync it first says which samples will be retired, and on a terminal it asks. In a script, " +
    "only retiring every stored sample needs --yes.",
  examples: [
    "metaxy metadata import raw/video videos.csv --version-from audio=etag --version-from frames=etag",
    "metaxy metadata import raw/text listing.jsonl --version-from default=size,modified --sync --dry-run",
  ],
  takes: {
    feature: argument("A feature key, such as raw/video"),
    file: argument("The file, which may be gzipped, or - for stdin"),
    ...STORE,
    versionFrom: pairs("field=column", "Make a root's field version from a column, or from several with commas"),
    sync: flag("Also mark the samples that the file does not list as deleted"),
    ...DESTRUCTIVE,
    ...FORMAT,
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
  },
  async run(input, session): Promise<void> {
    const { importInto } = await import("../metadata/import.js");
    await importInto(input, session);
  },
});
