/** Pushed definitions in the native store: one partition, so that a push of many features is one part. */
import { rowsOf } from "../engine/executor.js";
import type { CallOptions } from "../frame/call-options.js";
import { loadRows } from "../frame/load-rows.js";
import { TEXT } from "../model/data-type.js";
import { COMMIT, FEATURE_VERSION, POSITION } from "../model/system-columns.js";
import { literal, TRUE } from "../plan/expr.js";
import { extend, sort } from "../plan/plan.js";
import type { Backend, Snapshot } from "../store/backend.js";
import { PUSHED_TABLE, type PushedDefinitions, type PushedRow } from "../store/pushed-definitions.js";

const PARTITION = "all";
const keys = ["feature_key"];

export class NativeDefinitions implements PushedDefinitions {
  constructor(private readonly backend: Pick<Backend, "snapshot">) {}

  async #using<T>(operation: string, call: CallOptions, work: (snapshot: Snapshot) => Promise<T>): Promise<T> {
    const snapshot = await this.backend.snapshot({ ...call, operation, subject: PUSHED_TABLE });
    return work(snapshot).finally(() => snapshot.release());
  }

  read(call: CallOptions): Promise<PushedRow[]> {
    return this.#using("read", call, async (snapshot) => {
      const columns = snapshot.table(PUSHED_TABLE)?.columns;
      if (!columns) return [];
      const scan = snapshot.scan({
        table: PUSHED_TABLE,
        version: PARTITION,
        keys,
        columns,
        history: true,
        condition: TRUE,
      });
      return (await rowsOf(snapshot, sort(scan, [COMMIT, POSITION]))).map(({ definition }): PushedRow => {
        const row = JSON.parse(String(definition));
        return { ...row, recorded_at: new Date(row.recorded_at) };
      });
    });
  }

  append(rows: readonly PushedRow[], call: CallOptions): Promise<void> {
    return this.#using("push", call, async (snapshot) => {
      const stored = rows.map((row) => ({ feature_key: row.feature_key, definition: JSON.stringify(row) }));
      const loaded = await loadRows(stored, { action: "Cannot push", declared: [], known: [] }, call);
      const partitioned = extend(loaded.positioned, [[FEATURE_VERSION, literal(PARTITION, TEXT)]]);
      await snapshot
        .apply({ appends: [{ table: PUSHED_TABLE, keys, rows: partitioned }] })
        .finally(() => loaded.release());
    });
  }
}
