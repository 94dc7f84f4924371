/** The definitions that projects have pushed to a store. */
import type { CallOptions } from "../../frame/call-options.js";
import { FeatureDefinition } from "../../model/definition.js";
import { messageOf } from "../../model/errors.js";
import { type JsonObject, parseExactJson } from "../../model/exact-json.js";
import { FeatureGraph } from "../../model/graph.js";
import type { FeatureSelection } from "../../model/selection.js";
import { FeatureSpec } from "../../model/spec.js";
import { show } from "../../model/text.js";
import type { StoreContext } from "../context.js";
import type { PushedRow } from "../pushed-definitions.js";

export interface StoredDefinition {
  readonly row: PushedRow;
  readonly definition: FeatureDefinition;
}

/** Oldest first. */
export function pushedRows(store: StoreContext, call: CallOptions = {}): Promise<PushedRow[]> {
  return store.admitted().track(() => store.backend.definitions.read(store.scheduled(call)));
}

/** "the store "dev"", or where it is if it has no name. */
export function storeLabel(store: StoreContext): string {
  return store.settings.name === undefined ? store.display : `the store ${show(store.settings.name)}`;
}

export function definitionOf(row: PushedRow): FeatureDefinition {
  return new FeatureDefinition({
    spec: FeatureSpec.fromJSON(row.feature_spec),
    project: row.project,
    featureSchema: parseExactJson(row.feature_schema) as JsonObject,
    featureClassPath: row.feature_class_path,
  });
}

export function asExternal(definition: FeatureDefinition): FeatureDefinition {
  const { spec, project, featureSchema, featureClassPath, isExternal } = definition;
  return isExternal ? definition : FeatureDefinition.external({ spec, project, featureSchema, featureClassPath });
}

export function depKeysOf(definitions: readonly FeatureDefinition[]): string[] {
  return definitions.flatMap(({ spec }) => spec.deps.map(({ feature }) => feature));
}

export function graphOf(
  definitions: Iterable<FeatureDefinition>,
  hashTruncationLength: number,
  project?: string,
): FeatureGraph {
  const graph = new FeatureGraph({ hashTruncationLength, project });
  for (const definition of definitions) graph.add(definition, { onConflict: "replace" });
  return graph;
}

/** Each key's latest row, whichever project pushed it. */
export class StoredDefinitions {
  readonly #latest: ReadonlyMap<string, PushedRow>;

  constructor(
    rows: readonly PushedRow[],
    private readonly warn: (message: string) => void,
  ) {
    this.#latest = new Map(rows.map((row) => [row.feature_key, row]));
  }

  /** The store's own rows outrank those of its fallbacks. */
  static async rowsOfChain(store: StoreContext, call: CallOptions): Promise<PushedRow[]> {
    const rows = store.chain().map((member) => pushedRows(member, member === store ? call : { signal: call.signal }));
    return (await Promise.all(rows)).reverse().flat();
  }

  keys(): string[] {
    return [...this.#latest.keys()];
  }

  selected(selection: FeatureSelection): string[] {
    const matching = [...this.#latest].filter(([key, { project }]) => selection.includes({ key, project }));
    return [...selection.keys, ...matching.map(([key]) => key)];
  }

  #parse(row: PushedRow): StoredDefinition | undefined {
    try {
      return { row, definition: definitionOf(row) };
    } catch (error) {
      this.warn(
        `The pushed definition of ${show(row.feature_key)} cannot be read, and is skipped: ${messageOf(error)}`,
      );
      return undefined;
    }
  }

  /** The wanted definitions and all that they depend on, short of those that are local. */
  collect(
    wanted: Iterable<string>,
    isLocal: (key: string) => boolean,
  ): { readonly found: StoredDefinition[]; readonly missing: string[] } {
    const found: StoredDefinition[] = [];
    const missing: string[] = [];
    const keys = new Set(wanted);
    for (const key of keys) {
      if (isLocal(key)) continue;
      const row = this.#latest.get(key);
      const stored = row && this.#parse(row);
      if (stored) found.push(stored);
      else missing.push(key);
      for (const dep of stored?.definition.spec.deps ?? []) keys.add(dep.feature);
    }
    return { found, missing };
  }
}
