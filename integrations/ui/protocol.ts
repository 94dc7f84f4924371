/** What the server answers and the page reads. It imports nothing, since both sides compile it. Times are ISO text. */

export interface FieldRef {
  readonly feature: string;
  readonly field: string;
}

export interface FieldOutline {
  readonly key: string;
  readonly codeVersion: string;
  readonly version: string;
  readonly parents: readonly FieldRef[];
}

export interface DepOutline {
  readonly feature: string;
  readonly lineage: "identity" | "aggregation" | "expansion";
  readonly on: readonly string[];
  readonly optional: boolean;
  readonly filters: readonly string[];
}

export interface FeatureOutline {
  readonly key: string;
  readonly project: string;
  readonly description: string | null;
  readonly isExternal: boolean;
  readonly version: string;
  readonly idColumns: readonly string[];
  readonly fields: readonly FieldOutline[];
  readonly deps: readonly DepOutline[];
}

export interface Overview {
  readonly project: string;
  readonly store: { readonly name: string | null; readonly type: string; readonly profile: string | null };
  /** Deps come before their dependents. */
  readonly features: readonly FeatureOutline[];
}

export interface Status {
  readonly state: "missing" | "root_feature" | "needs_update" | "up_to_date";
  /** The upstream features to run first. */
  readonly waitingFor: readonly string[];
  readonly rows: number;
  /** The fallback store that has those rows, if one does. The other numbers are about the store itself. */
  readonly rowsFrom: string | null;
  /** These three are null for a root, and while an upstream has never been written. */
  readonly new: number | null;
  readonly stale: number | null;
  readonly orphaned: number | null;
  readonly failed: number;
}

export interface Definition {
  readonly tableName: string;
  readonly source: string | null;
  readonly codeVersion: string;
  readonly definitionVersion: string;
  /** Indented JSON. */
  readonly spec: string;
}

export interface ColumnOutline {
  readonly name: string;
  readonly type: string;
  readonly role: "id" | "data" | "system";
  readonly isNumeric: boolean;
  readonly isSortable: boolean;
}

export interface Columns {
  readonly columns: readonly (ColumnOutline & { readonly description: string | null })[];
}

export interface StoredVersion {
  readonly version: string;
  /** Every row ever written at this version, with replaced rows and tombstones. */
  readonly rowsWritten: number;
  readonly firstWrite: string | null;
  readonly lastWrite: string | null;
}

export interface StoredVersions {
  /** Latest write first. */
  readonly versions: readonly StoredVersion[];
}

/** A sample's ID columns and their values, as text. */
export type SampleId = Readonly<Record<string, string>>;

export interface RowPage {
  readonly columns: readonly ColumnOutline[];
  /** Cells are text, cut if long, in the order of the columns. */
  readonly rows: readonly { readonly id: SampleId; readonly cells: readonly (string | null)[] }[];
  readonly total: number;
  readonly offset: number;
  readonly pageSize: number;
  /** How many pages can be asked for, which is fewer than the total fills if that is very large. */
  readonly pages: number;
}

export type SampleState = "new" | "stale" | "orphaned" | "failed" | "up_to_date" | "absent";

export interface Reason {
  readonly kind: string;
  readonly message: string;
  readonly feature: string;
  readonly id: SampleId | null;
  readonly field: string | null;
  /** Empty for a root cause. */
  readonly causes: readonly Reason[];
}

type VersionsByField = Readonly<Record<string, string>>;

export interface Explained {
  readonly state: SampleState;
  readonly summary: string;
  readonly causes: readonly Reason[];
  readonly fields: readonly { field: string; stored: string | null; expected: string | null; changed: boolean }[];
  /** The sample's own columns, if the ID names one row and that is stored. */
  readonly row: readonly { name: string; value: string | null }[] | null;
  readonly inputs: readonly { feature: string; id: SampleId; versions: VersionsByField; time: string }[];
  /** Newest first. */
  readonly history: readonly {
    event: "written" | "deleted";
    time: string;
    id: SampleId;
    featureVersion: string;
    isCurrent: boolean;
    versions: VersionsByField;
    run: string | null;
  }[];
  readonly historyRows: number;
}

/** One sample in every feature that it reaches. */
export interface Journey {
  readonly features: readonly {
    feature: string;
    state: SampleState | null;
    summary: string;
    /** The most pressing of the feature's samples that it bears on. */
    id: SampleId | null;
  }[];
}

export interface Pushes {
  /** The project version of the definitions that the server loaded. */
  readonly current: string;
  /** Newest first. */
  readonly pushes: readonly { version: string; time: string; tags: Readonly<Record<string, string>> }[];
}

export type Change = "added" | "removed" | "direct" | "inherited" | "unchanged";

export interface FieldChange {
  readonly field: string;
  readonly change: Change;
  readonly oldVersion: string | null;
  readonly newVersion: string | null;
  readonly oldCodeVersion: string | null;
  readonly newCodeVersion: string | null;
  readonly parentsChanged: boolean;
  readonly origins: readonly FieldRef[];
}

export interface FeatureChange {
  /** In the newer graph if it is there, with the fields of both. */
  readonly outline: FeatureOutline;
  /** `edited` is a change of definition that changes no version. */
  readonly change: Change | "edited";
  readonly oldVersion: string | null;
  readonly newVersion: string | null;
  readonly fields: readonly FieldChange[];
  /** What else differs in the definition, as JSON. */
  readonly edits: readonly { aspect: string; before: string | null; after: string | null }[];
}

export interface Difference {
  readonly features: readonly FeatureChange[];
}

export interface SystemReport {
  readonly tables: readonly { name: string; versions: number; parts: number; rows: number; bytes: number }[];
  readonly parts: readonly {
    table: string;
    name: string;
    version: string;
    level: number;
    rows: number;
    superseded: number;
    bytes: number;
    firstCommit: number;
    lastCommit: number;
  }[];
  readonly merges: readonly CommitRecord[];
  readonly commits: readonly CommitRecord[];
  readonly caches: readonly { name: string; entries: number; memoryBytes: number; diskBytes: number }[];
  readonly counters: readonly { event: string; value: number }[];
  readonly workloads: readonly {
    name: string;
    parent: string | null;
    resource: string;
    priority: number;
    weight: number;
    maxRequests: number | null;
    maxSpeed: number | null;
    requests: number | null;
    bytes: number | null;
    waiting: number | null;
  }[];
  readonly queries: readonly {
    time: string;
    durationMs: number;
    operation: string;
    subject: string | null;
    workload: string;
    /** Both null under a profile that hides rows. */
    parts: number | null;
    bytes: number | null;
    cache: string | null;
    error: string | null;
  }[];
}

export interface CommitRecord {
  readonly commit: number;
  readonly time: string;
  readonly operation: string;
  readonly tables: readonly string[];
  readonly partsAdded: number;
  readonly partsRemoved: number;
  readonly rows: number;
  readonly bytes: number;
}

export interface StoreReport {
  readonly name: string | null;
  readonly type: string;
  readonly location: string;
  readonly hashAlgorithm: string;
  /** Those of which the profile hides rows, and whose tables the report leaves out. */
  readonly filteredFeatures: readonly string[];
  /** Null for a store that has no system tables. */
  readonly system: SystemReport | null;
}

/** Each path under `api/`, and its answer. */
export interface Answers {
  readonly overview: Overview;
  readonly status: Status;
  readonly definition: Definition;
  readonly columns: Columns;
  readonly versions: StoredVersions;
  readonly rows: RowPage;
  readonly explain: Explained;
  readonly journey: Journey;
  readonly pushes: Pushes;
  readonly diff: Difference;
  readonly store: StoreReport;
}

/** The body of every answer whose status is not 200. */
export interface Failure {
  readonly error: string;
  readonly message: string;
}
