/** Finds the assets among what entrypoints export. No class is constructed until one of its assets runs. */
import { MetaxyError } from "../model/errors.js";
import { firstRepeated, show } from "../model/text.js";
import { ASSET, type Asset, METADATA, METHOD_ASSETS, type MethodAsset, UNAPPLIED } from "./asset.js";
import type { AssetOptions } from "./materialize/options.js";

type Class = new () => object;

const classOf = (owner: object): unknown => (typeof owner === "function" ? owner : owner.constructor);

function methodAssetsOf(owner: object): readonly MethodAsset[] {
  const type = classOf(owner);
  const metadata: unknown = typeof type === "function" ? Reflect.get(type, METADATA) : undefined;
  return (metadata && Reflect.get(metadata, METHOD_ASSETS)) || [];
}

function boundTo(self: object, settings: AssetOptions): AssetOptions {
  const { samples, onOrphaned } = settings;
  return {
    ...settings,
    samples: typeof samples === "function" ? samples.bind(self) : samples,
    onOrphaned: onOrphaned?.bind(self),
  };
}

function construct(type: Class): object {
  if (type.length === 0) return new type();
  throw new MetaxyError(
    "INVALID_ASSET",
    `Cannot run the assets of the class ${type.name}: its constructor takes arguments. Export an instance, or give them defaults.`,
  );
}

/** `owner` is a class or an instance of one. */
function assetsOf(owner: object): Asset[] {
  const type = classOf(owner) as Class;
  let instance = owner === type ? undefined : owner;
  return methodAssetsOf(owner).map(({ feature, options, isStatic, methodOf }) => ({
    [ASSET]: true,
    feature,
    body() {
      if (!isStatic) instance ??= construct(type);
      const self = (!isStatic && instance) || type;
      return { compute: methodOf(self).bind(self), options: boundTo(self, options) };
    },
  }));
}

/** A class that is exported along with a subclass or an instance of it is only their template. */
const isTemplateOf = (type: object, other: object): boolean =>
  typeof type === "function" && (other instanceof type || Object.prototype.isPrototypeOf.call(type, other));

/**
 * The assets among some values, such as a module's exports: those that `asset` made, the decorated methods of classes and
 * instances, and the same in arrays. Other values are left aside.
 */
export function findAssets(values: Iterable<unknown>): Asset[] {
  const objects = [...new Set([...values].flat())].filter((it): it is object => Object(it) === it);
  const unapplied = objects.find((it) => UNAPPLIED in it);
  if (unapplied) {
    throw new MetaxyError(
      "INVALID_ASSET",
      `The asset ${show(Reflect.get(unapplied, UNAPPLIED))} has no compute. ` +
        "Give it as the third argument of asset(), or give null to store a root's samples as they are.",
    );
  }
  const owners = objects.filter((it) => methodAssetsOf(it).length > 0);
  const assets = [
    ...objects.filter((it): it is Asset => ASSET in it),
    ...owners.filter((owner) => !owners.some((other) => isTemplateOf(owner, other))).flatMap(assetsOf),
  ];
  const [twice] = firstRepeated(assets, ({ feature }) => feature) ?? [];
  if (twice) throw new MetaxyError("INVALID_ASSET", `Two assets compute ${show(twice.feature)}. Keep one of them.`);
  return assets;
}
