import { defineCommand } from "../command.js";
import { argument } from "../parameters.js";
import { AS_OF, CACHE, FALLBACKS, ROWS, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "sql",
  summary: "Run one SELECT over features' current rows and the system tables",
  details: "A feature's table is its key with __ for / and _ for -.",
  examples: [
    `metaxy sql "SELECT speaker_id, count(*) AS videos FROM raw__video GROUP BY ALL"`,
    "metaxy sql - --format csv < report.sql",
  ],
  takes: {
    query: argument("The query, or - to read it from stdin"),
    ...STORE,
    ...FALLBACKS,
    ...AS_OF,
    ...CACHE,
    ...ROWS,
  },
  async run(input, session) {
    const { cache, asOf, allowFallbackStores: allowFallback } = input;
    const { readStdin } = await import("../stdin.js");
    const query = input.query === "-" ? await readStdin(session) : input.query;
    const store = await session.store(input.store, "r");
    await session.printRows(store.sql(query, { cache, asOf, allowFallback }), input);
  },
});
