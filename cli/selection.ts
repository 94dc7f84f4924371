/** Finds the features that a command line names. */
import { messageOf } from "../src/model/errors.js";
import type { FeatureGraph } from "../src/model/graph.js";
import { parseKey } from "../src/model/keys.js";
import { didYouMean, show, showAll } from "../src/model/text.js";
import { CommandError } from "./command-error.js";
import type { InputOf } from "./parameters.js";
import type { SELECTION } from "./shared-parameters.js";

export type SelectionInput = InputOf<typeof SELECTION>;

export interface Selected {
  readonly keys: readonly string[];
  /** Well-formed keys that are not in the graph. */
  readonly missing: readonly string[];
}

/** `a/b`, or `a__b` as in a table's name. */
export function parseFeatureKey(text: string): string {
  try {
    return parseKey(text.replaceAll("__", "/"), "feature");
  } catch (cause) {
    const message = messageOf(cause).replace("Rename it.", "See metaxy list features.");
    throw new CommandError("INVALID_FEATURE_KEY", message, { key: text }, { cause });
  }
}

export function requireOneSelection({ features, allFeatures }: SelectionInput): void {
  if (allFeatures && features.length > 0) {
    throw new CommandError("CONFLICTING_FLAGS", "Name features or pass --all-features, not both.", {
      conflicting_flags: ["--all-features", "<features>"],
    });
  }
  if (!allFeatures && features.length === 0) {
    throw new CommandError("MISSING_REQUIRED_FLAG", "Name at least one feature, or pass --all-features.", {
      required_flags: ["--all-features", "<features>"],
    });
  }
}

export function findFeatures(graph: FeatureGraph, texts: readonly string[]): Selected {
  const keys = [...new Set(texts.map(parseFeatureKey))];
  return { keys: keys.filter((key) => graph.has(key)), missing: keys.filter((key) => !graph.has(key)) };
}

export function notFound(missing: readonly string[], known: Iterable<string>): CommandError {
  const [first = ""] = missing;
  const subject = missing.length === 1 ? `feature ${show(first)} is` : `features ${showAll(missing)} are`;
  const remedy = didYouMean(first, known) || " See metaxy list features.";
  return new CommandError("FEATURES_NOT_FOUND", `The ${subject} not in the graph.${remedy}`, { features: missing });
}
