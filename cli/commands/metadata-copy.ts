import { MetaxyError } from "../../src/model/errors.js";
import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { flag, text } from "../parameters.js";
import { FILTER, FORMAT, SELECTION } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata copy",
  summary: "Copy features from one store to another",
  details:
    "Order, timestamps and tombstones are kept. Rows that the destination has already are not added again, so a copy " +
    "that was interrupted can simply be repeated. Where both stores have a sample, the newer row stays current.",
  examples: [
    "metaxy metadata copy --all-features --from dev --to prod --with-sample-history",
    `metaxy metadata copy raw/video --from prod --to dev --filter "speaker_id = 'ann'"`,
  ],
  takes: {
    ...SELECTION,
    from: text("store")("The store to copy from", { required: true }),
    to: text("store")("The store to copy to", { required: true }),
    ...FILTER,
    withFeatureHistory: flag("Rows of every feature version, not only the current one", { default: true }),
    withSampleHistory: flag("Every row written for a sample, not only its latest"),
    ...FORMAT,
  },
  async run(input, session): Promise<void> {
    const { filter: globalFilters, withFeatureHistory, withSampleHistory } = input;
    if (input.from === input.to)
      throw new MetaxyError("INVALID_ARGUMENT", "--from and --to name the same store. Name two different ones.");
    const { keys: features } = await session.knownFeatures(input);
    if (features.length === 0)
      throw new MetaxyError("INVALID_ARGUMENT", "No feature is selected. See metaxy list features.");
    const source = await session.existingStore(input.from, "r");
    const destination = await session.store(input.to, "w");
    const { featuresCopied, rowsCopied } = await session.step(`Copying to ${input.to}`, (call) =>
      destination.copyMetadata(source, { ...call, features, globalFilters, withFeatureHistory, withSampleHistory }),
    );
    const copied = `${counted(rowsCopied, "row")} of ${counted(featuresCopied, "feature")}`;
    if (input.format === "json") session.out.json({ features_copied: featuresCopied, rows_copied: rowsCopied });
    else session.out.print(`Copied ${copied} from ${input.from} to ${input.to}.`);
  },
});
