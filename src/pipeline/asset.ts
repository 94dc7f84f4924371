/** An asset ties a feature to the code that computes it. It is only data, so any copy of this package can run it. */
import { check, options } from "../model/arguments.js";
import { MetaxyError } from "../model/errors.js";
import type { Sample } from "../model/feature-types.js";
import { type FeatureRef, keyOf } from "../model/keys.js";
import { show } from "../model/text.js";
import type { Compute, ComputeOrNull } from "./materialize/compute-types.js";
import { type AssetOptions, assetShape } from "./materialize/options.js";

// Registered symbols, because a loader may import this package twice.
export const ASSET: unique symbol = Symbol.for("metaxy-ts.asset");
export const METHOD_ASSETS = Symbol.for("metaxy-ts.method-assets");
export const UNAPPLIED = Symbol.for("metaxy-ts.unapplied-asset");

// TypeScript gives decorators their class's metadata only if this symbol exists, and Node does not have it yet.
const symbols = Symbol as { metadata?: symbol };
symbols.metadata ??= Symbol.for("Symbol.metadata");
export const METADATA = symbols.metadata;

export interface AssetBody {
  readonly compute: unknown;
  readonly options: AssetOptions;
}

/** A feature and the code that computes it. Made by `asset`, and run by `runAssets` or `metaxy run`. */
export interface Asset {
  readonly [ASSET]: true;
  /** The feature's key. */
  readonly feature: string;
  /** @internal The first call constructs the class of a decorated method. */
  body(): AssetBody;
}

/** What a decorator leaves in its class's metadata. */
export interface MethodAsset {
  readonly feature: string;
  readonly options: AssetOptions;
  readonly isStatic: boolean;
  methodOf(owner: object): (...args: unknown[]) => unknown;
}

/** What `asset` gives without a `compute`: a standard decorator for the method that computes the feature. */
export type AssetDecorator<F, Given> = <This>(
  method: Compute<F, Given>,
  context: Omit<ClassMethodDecoratorContext<This>, "access">,
) => void;

const assetForm = options(assetShape);

function decorator(feature: string, settings: AssetOptions): (method: unknown, context: unknown) => void {
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("INVALID_ASSET", `Cannot apply @asset for ${show(feature)}: ${problem}`);
  const decorate = (_: unknown, given: unknown): void => {
    if (!(given instanceof Object && "kind" in given))
      throw refuse(
        'it is a standard decorator. Turn off "experimentalDecorators", or use asset(feature, options, compute).',
      );
    const context = given as ClassMethodDecoratorContext<object, (...args: unknown[]) => unknown> & {
      metadata?: Record<symbol, MethodAsset[]>;
    };
    if (context.kind !== "method") throw refuse(`it is on a ${context.kind}. Put it on a method.`);
    const { metadata, access } = context;
    if (!metadata) throw refuse("the compiler gives decorators no metadata. Use TypeScript 5.2 or later.");
    // The metadata inherits from the base class's, whose asset for the same feature this one overrides.
    const isOwn = Object.hasOwn(metadata, METHOD_ASSETS);
    const earlier = (metadata[METHOD_ASSETS] ?? []).filter((it) => isOwn || it.feature !== feature);
    metadata[METHOD_ASSETS] = [
      ...earlier,
      { feature, options: settings, isStatic: context.static, methodOf: access.get },
    ];
  };
  return Object.assign(decorate, { [UNAPPLIED]: feature });
}

/**
 * Makes an asset of a function. For a root, `compute` may be null, which stores the samples as they are listed.
 *
 * @example
 * export const transcripts = asset(Transcript, { batchSize: 8 }, (batch) => batch.map(({ row }) => transcribe(row.path)));
 */
export function asset<F extends FeatureRef, Given extends Sample<F> = Sample<F>>(
  feature: F,
  options: AssetOptions<NoInfer<F>, Given>,
  compute: NoInfer<ComputeOrNull<F, Given>>,
): Asset;
/** Makes an asset of a method, as in `@asset(Transcript, { batchSize: 8 })`. `samples` and `onOrphaned` get its `this`. */
export function asset<F extends FeatureRef, Given extends Sample<F> = Sample<F>>(
  feature: F,
  options?: AssetOptions<NoInfer<F>, Given>,
): AssetDecorator<F, Given>;
export function asset(ref: FeatureRef, options: unknown = {}, compute?: unknown): unknown {
  const feature = keyOf(ref);
  const subject = `asset ${show(feature)}`;
  if (typeof options === "function")
    throw new MetaxyError(
      "INVALID_ASSET",
      `Invalid ${subject}: the options come before compute. Write asset(feature, {}, compute).`,
    );
  const settings = check(assetForm, options, `options of the ${subject}`, "INVALID_ASSET") as AssetOptions;
  if (compute === undefined) return decorator(feature, settings);
  if (compute !== null && typeof compute !== "function")
    throw new MetaxyError("INVALID_ASSET", `Invalid ${subject}: compute is ${show(compute)}. Give a function.`);
  const made: Asset = { [ASSET]: true, feature, body: () => ({ compute, options: settings }) };
  return made;
}
