import { MetaxyError } from "../../src/model/errors.js";
import { defineCommand } from "../command.js";
import { argument, parsed, text } from "../parameters.js";
import { AS_OF, CACHE, COLUMNS, FILE, INCREMENT, ROWS, STORE } from "../shared-parameters.js";

const STATES = ["new", "stale", "orphaned"] as const;

const states = parsed("states", "new, stale or orphaned, or several with commas between", (given) => {
  const names = new Set(given.split(",").map((name) => name.trim()));
  const found = STATES.filter((state) => names.has(state));
  return found.length === names.size ? found : undefined;
});

export default defineCommand({
  name: "metadata resolve",
  summary: "Print the samples that are new, stale or orphaned",
  details:
    "The column metaxy_state says which. New and stale samples come with their upstream columns and expected versions. " +
    "Orphaned ones come with their IDs, or with --state orphaned as they are stored. It changes no rows.",
  examples: [
    "metaxy metadata resolve video/transcript",
    "metaxy metadata resolve video/transcript --state new,stale --format jsonl",
    "metaxy metadata resolve raw/text --samples listing.csv --version-from default=etag",
  ],
  takes: {
    feature: argument("A feature key"),
    ...STORE,
    state: states("Only samples in these states", { default: [...STATES] }),
    samples: text("file")("The samples that exist now, read as metadata import reads a file. A root needs them"),
    ...INCREMENT,
    ...COLUMNS,
    ...AS_OF,
    ...CACHE,
    ...ROWS,
    ...FILE,
  },
  async run(input, session) {
    const { scanFile } = await import("../../src/frame/scan-file.js");
    const { incrementRows } = await import("../metadata/increment-rows.js");
    const { fileOptionsIn } = await import("../metadata/file-options.js");
    const { withColumns } = await import("../columns.js");
    const key = await session.feature(input.feature);
    const store = await session.storeOrEmpty(input.store);
    if (store.graph.get(key).spec.isRoot && input.samples === undefined) {
      const remedy = "List them in a file, and pass --samples.";
      throw new MetaxyError("INVALID_ARGUMENT", `"${key}" is a root feature, so only you know its samples. ${remedy}`);
    }
    const increment = await session.step(`Resolving ${key}`, (call) =>
      store.resolveUpdate(key, {
        ...call,
        samples: input.samples === undefined ? undefined : scanFile(input.samples, fileOptionsIn(input, session.out)),
        targetFilters: input.filter,
        globalFilters: input.globalFilter,
        stalenessPredicates: input.staleIf,
        asOf: input.asOf,
        cache: input.cache,
      }),
    );
    const rows = store.context.asResult(incrementRows(increment, input.state, store.graph, key));
    await session.printRows(await withColumns(rows, input.columns), input);
    const counts = await Promise.all(STATES.map((state) => increment[state].count()));
    session.out.note(
      `${key}: ${STATES.map((state, at) => `${counts[at]?.toLocaleString("en-US")} ${state}`).join(", ")}.`,
    );
  },
});
