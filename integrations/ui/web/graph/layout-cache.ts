import type { FeatureOutline } from "../../protocol.js";
import { type Layout, layOut } from "./layout.js";

const MOST_KEPT = 20;
const recent = new Map<string, Layout>();

/** Equal features give the very same layout, so a refresh leaves the view where it is, and going back is instant. */
export function cachedLayout(features: readonly FeatureOutline[], { withCounts = false } = {}): Layout {
  const identity = JSON.stringify([features, withCounts]);
  const layout = recent.get(identity) ?? layOut(features, withCounts);
  recent.delete(identity);
  recent.set(identity, layout);
  for (const oldest of [...recent.keys()].slice(0, -MOST_KEPT)) recent.delete(oldest);
  return layout;
}
