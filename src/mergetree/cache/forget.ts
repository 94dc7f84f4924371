/** Rows that are removed for good should not live on in what was computed from them. No answer depends on this. */
import { resultNoteForm, stateNoteForm } from "../../store/derived-cache.js";
import { liveParts } from "../state.js";
import type { Tree } from "../tree.js";

/** Drops the tables' cached results, and the states of every part that is gone. */
export async function forgetRemovedRows({ cache, log, activity }: Tree, tables: readonly string[]): Promise<void> {
  const live = new Set(liveParts(log.known).map(({ part }) => part.name));
  try {
    await cache.drop("aggregation", (note) => !live.has(stateNoteForm.safeParse(note).data?.part ?? ""));
    await cache.drop(
      "query",
      (note) => resultNoteForm.safeParse(note).data?.tables.some((it) => tables.includes(it)) ?? true,
    );
  } catch (error) {
    activity.fail("cache_failures", error);
  }
}
