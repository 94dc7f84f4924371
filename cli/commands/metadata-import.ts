import { defineCommand } from "../command.js";
import { argument, flag } from "../parameters.js";
import { DESTRUCTIVE, FILE, FORMAT, STORE } from "../shared-parameters.js";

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
    sync: flag("Also mark the samples that the file does not list as deleted"),
    ...DESTRUCTIVE,
    ...FORMAT,
    ...FILE,
  },
  async run(input, session): Promise<void> {
    const { importInto } = await import("../metadata/import.js");
    await importInto(input, session);
  },
});
