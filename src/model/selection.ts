import { z } from "zod";
import { check, options } from "./arguments.js";
import { recognizeAcrossCopies } from "./copies.js";
import { MetaxyError } from "./errors.js";
import { type FeatureRef, keyOf } from "./keys.js";

/** What `new FeatureSelection` takes. Give at least one. */
export interface FeatureSelectionInput {
  readonly projects?: readonly string[] | undefined;
  readonly keys?: readonly FeatureRef[] | undefined;
  readonly all?: boolean | undefined;
}

const selectionForm = options({
  projects: z.array(z.string()).optional(),
  keys: z.array(z.unknown()).optional(),
  all: z.boolean().optional(),
}).refine((given) => Object.values(given).some((value) => value !== undefined), "Give projects, keys or all.");

type Combine = (left: readonly string[], right: readonly string[]) => string[];

/** The features that are in any of `projects` or have any of `keys`, or all features. */
export class FeatureSelection {
  readonly projects: readonly string[];
  readonly keys: readonly string[];
  readonly all: boolean;

  constructor(input: FeatureSelectionInput) {
    const { projects = [], keys = [], all = false } = check(selectionForm, { ...input }, "feature selection");
    this.projects = all ? [] : [...new Set(projects)];
    this.keys = all ? [] : [...new Set(keys.map(keyOf))];
    this.all = all;
  }

  /** Whether it selects nothing. */
  get isEmpty(): boolean {
    return !this.all && this.projects.length === 0 && this.keys.length === 0;
  }

  /** Whether it selects the feature, by its key or by its project. */
  includes(feature: { readonly key: string; readonly project: string }): boolean {
    return this.all || this.projects.includes(feature.project) || this.keys.includes(feature.key);
  }

  /** What either selects. */
  union(input: FeatureSelectionInput): FeatureSelection {
    const other = new FeatureSelection(input);
    if (this.all || other.all) return this.all ? this : other;
    return this.#combine(other, (left, right) => [...left, ...right]);
  }

  /** The projects that both list, and the keys that both list. */
  intersection(input: FeatureSelectionInput): FeatureSelection {
    const other = new FeatureSelection(input);
    if (this.all || other.all) return this.all ? other : this;
    return this.#combine(other, (left, right) => left.filter((name) => right.includes(name)));
  }

  /** The projects and keys that only this selection lists. */
  difference(input: FeatureSelectionInput): FeatureSelection {
    const other = new FeatureSelection(input);
    if (other.all) return new FeatureSelection({ all: false });
    if (!this.all) return this.#combine(other, (left, right) => left.filter((name) => !right.includes(name)));
    throw new MetaxyError("INVALID_ARGUMENT", "Nothing can be taken from all features. List the projects instead.");
  }

  #combine(other: FeatureSelection, combine: Combine): FeatureSelection {
    return new FeatureSelection({
      projects: combine(this.projects, other.projects),
      keys: combine(this.keys, other.keys),
    });
  }
}
recognizeAcrossCopies(FeatureSelection, "FeatureSelection");
