/** The record of `metaxy push`. A SQL store keeps it in Python Metaxy's table, under these very names. */
import type { CallOptions } from "../frame/call-options.js";
import { SYSTEM_TABLE_PREFIX } from "../model/keys.js";

export const PUSHED_TABLE = `${SYSTEM_TABLE_PREFIX}feature_versions`;

export interface PushedRow {
  readonly project: string;
  readonly feature_key: string;
  readonly metaxy_feature_version: string;
  readonly metaxy_definition_version: string;
  readonly metaxy_project_version: string;
  readonly recorded_at: Date;
  /** JSON, like `feature_schema` and `tags`. */
  readonly feature_spec: string;
  readonly feature_schema: string;
  readonly feature_class_path: string | null;
  readonly tags: string;
}

export interface PushedDefinitions {
  /** Every row, oldest first. None if nothing was ever pushed. */
  read(call: CallOptions): Promise<PushedRow[]>;
  /** Adds all of the rows or none. They come after every earlier row, whatever their `recorded_at`. */
  append(rows: readonly PushedRow[], call: CallOptions): Promise<void>;
}
