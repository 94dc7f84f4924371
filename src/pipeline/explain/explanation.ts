/** What `explain` answers. */
import type { UntypedRow } from "../../model/feature-types.js";

/** Values by column. Text is taken for a number, a time or a boolean where the column is one. */
export type SampleId = Readonly<UntypedRow>;

/**
 * `new`, `stale` and `orphaned` are what `materialize` finds. `failed` is new or stale with a recorded failure on the
 * same inputs, and `absent` is neither expected nor stored.
 */
export type SampleState = "new" | "stale" | "orphaned" | "failed" | "up_to_date" | "absent";

/** What kind of thing a cause is. docs/explain.md describes each. */
export type CauseKind =
  | "never_computed"
  | "deleted"
  | "purged"
  | "failed"
  | "input_changed"
  | "input_added"
  | "input_deleted"
  | "input_missing"
  | "member_joined"
  | "member_left"
  | "filter_excludes"
  | "code_version_changed"
  | "definition_changed"
  | "data_version_changed"
  | "staleness_predicate"
  | "inputs_disagree"
  | "rows_disagree"
  | "untraceable";

/** One link in the chain from a sample's state to its root causes, which are those with no `causes` of their own. */
export interface Cause {
  readonly kind: CauseKind;
  /** One sentence for people. It holds stored text. */
  readonly message: string;
  /** Where it happened. */
  readonly feature: string;
  readonly id?: SampleId | undefined;
  readonly field?: string | undefined;
  /** A version or a code version, before and after. */
  readonly from?: string | undefined;
  readonly to?: string | undefined;
  readonly at?: Date | undefined;
  /** The filter or staleness predicate. */
  readonly filter?: string | undefined;
  /** The fields that it makes stale, of the sample one link closer to the one that was asked about. */
  readonly affects?: readonly string[] | undefined;
  readonly causes: readonly Cause[];
}

/** One field's provenance: what is stored, and what its inputs give now. */
export interface FieldComparison {
  readonly field: string;
  readonly stored: string | null;
  readonly expected: string | null;
  /** Whether there are both, and they differ. */
  readonly changed: boolean;
}

/** An upstream row that a sample is computed from now. */
export interface SampleInput {
  readonly feature: string;
  readonly id: SampleId;
  readonly dataVersionByField: Readonly<Record<string, string>>;
  readonly at: Date;
}

/** One stored row of a sample, at any feature version. */
export interface SampleEvent {
  readonly event: "written" | "deleted";
  readonly at: Date;
  readonly id: SampleId;
  readonly featureVersion: string;
  /** Whether it is the live row at the current feature version. */
  readonly current: boolean;
  readonly provenanceByField: Readonly<Record<string, string>>;
  readonly dataVersionByField: Readonly<Record<string, string>>;
  readonly materializationId: string | null;
}

/** Why a sample is in the state that it is in. */
export interface SampleExplanation {
  readonly feature: string;
  readonly featureVersion: string;
  /** As asked for, in the columns' types. */
  readonly id: SampleId;
  /** What it is matched with its inputs on: its ID, its group or its parent. */
  readonly key: SampleId;
  readonly state: SampleState;
  /** One sentence for people. */
  readonly summary: string;
  readonly fields: readonly FieldComparison[];
  readonly causes: readonly Cause[];
  /** At most 20 of each dep. */
  readonly inputs: readonly SampleInput[];
  /** Newest first, up to `historyLimit`. */
  readonly history: readonly SampleEvent[];
  /** How many rows the whole history has. */
  readonly historyRows: number;
}

/** What became of a sample in one feature, where it may be part of a group or have many children. */
export interface FeatureSampleState {
  readonly feature: string;
  /** The most pressing among its samples. Null if the feature cannot be resolved. */
  readonly state: SampleState | null;
  /** A root cause of that state, or why it cannot be resolved. Empty if there is nothing to say. */
  readonly summary: string;
  readonly counts: Readonly<Record<Exclude<SampleState, "absent">, number>>;
  /** At most 20, the most pressing first. `explain` takes each `key`. */
  readonly samples: readonly { readonly key: SampleId; readonly state: SampleState }[];
}

/** One sample's state across the graph. */
export interface SampleOverview {
  readonly id: SampleId;
  /** The features that it reaches, deps before their dependents. */
  readonly features: readonly FeatureSampleState[];
}
