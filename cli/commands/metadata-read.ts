import { defineCommand } from "../command.js";
import { conflict } from "../command-error.js";
import { argument, flag, text } from "../parameters.js";
import { AS_OF, COLUMNS, FALLBACKS, FILTER, ROWS, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata read",
  summary: "Print a feature's rows",
  details: "By default, each live sample's latest row at the current feature version.",
  examples: [
    `metaxy metadata read raw/video --filter "duration > 60" --columns video_id,path`,
    "metaxy metadata read raw/video --output videos.parquet",
  ],
  takes: {
    feature: argument("A feature key"),
    ...STORE,
    ...FILTER,
    ...COLUMNS,
    featureVersion: text("version")("Rows of this feature version instead of the current one"),
    withFeatureHistory: flag("Rows of every feature version"),
    withSampleHistory: flag("Every row written for a sample, not only the latest"),
    includeSoftDeleted: flag("Also the samples that are marked as deleted"),
    ...FALLBACKS,
    ...AS_OF,
    ...ROWS,
  },
  async run(input, session) {
    const { featureVersion, withFeatureHistory, withSampleHistory, includeSoftDeleted, asOf } = input;
    if (featureVersion && withFeatureHistory) throw conflict("--feature-version", "--with-feature-history");
    const key = await session.feature(input.feature);
    const store = await session.store(input.store, "r");
    const rows = store.read(key, {
      filters: input.filter,
      allowFallback: input.allowFallbackStores,
      featureVersion,
      withFeatureHistory,
      withSampleHistory,
      includeSoftDeleted,
      asOf,
    });
    const { withColumns } = await import("../columns.js");
    await session.printRows(await withColumns(rows, input.columns), input);
  },
});
