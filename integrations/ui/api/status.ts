import { hasCode } from "../../../src/model/errors.js";
import { featureStatus } from "../../../src/pipeline/status.js";
import type { Status } from "../protocol.js";
import { featureOf, type Question } from "./question.js";

export async function status(question: Question): Promise<Status> {
  const found = await featureStatus(question.store, featureOf(question).key, { signal: question.signal });
  // In a new project every feature but the roots waits for an upstream, which is no cause for alarm.
  const isWaiting = !found.exists && hasCode(found.error, "FEATURE_NOT_FOUND");
  if (found.error && !isWaiting) throw found.error;
  return {
    state: found.status === "error" ? "missing" : found.status,
    rows: found.storeRows,
    failed: found.failed,
    ...(found.counts ?? { new: null, stale: null, orphaned: null }),
  };
}
