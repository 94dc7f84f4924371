/** What the Python package asks of one step, in the extras of the Pipes context. */
import { z } from "zod";
import { options } from "../../src/model/arguments.js";

const time = z.iso.datetime({ offset: true });

/** One dimension of a partition, or of a range of them. Time partitions also say when they start and end. */
const sliceForm = options({
  column: z.string(),
  keys: z.array(z.string()),
  window: z.tuple([time, time]).nullable(),
});

const assetShape = { feature: z.string(), feature_version: z.string(), partition: z.array(sliceForm) };

export const requestForm = z.discriminatedUnion("action", [
  options({
    /** "check" computes nothing. */
    action: z.enum(["materialize", "check"]),
    ...assetShape,
    asset_key: z.string(),
    /** The name of the check of failed samples, if it is selected. */
    check: z.string().nullable(),
    limit: z.int().min(0).nullable(),
    retry_failed: z.boolean(),
    remove_orphans: z.boolean(),
  }),
  options({ action: z.literal("observe"), ...assetShape }),
  options({ action: z.literal("delete"), feature: z.string(), filters: z.array(z.string()), soft: z.boolean() }),
]);

export type Slice = z.output<typeof sliceForm>;
export type Request = z.output<typeof requestForm>;
export type RequestTo<Action> = Request & { readonly action: Action };
