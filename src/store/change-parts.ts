/** Builds one change of several parts, each with its own precondition. */
import { isEmpty, type Plan } from "../plan/plan.js";
import type { Append, Change, Snapshot } from "./backend.js";
import type { FeatureTable } from "./feature-table.js";

export interface ChangePart {
  readonly appends: readonly Append[];
  readonly stillHolds?: Change["stillHolds"];
}

export const appendTo = ({ shape }: FeatureTable, rows: Plan): Append[] =>
  isEmpty(rows) ? [] : [{ table: shape.name, keys: shape.keys, rows }];

export async function allHold(parts: readonly Pick<ChangePart, "stillHolds">[], now: Snapshot): Promise<boolean> {
  for (const part of parts) if (part.stillHolds && !(await part.stillHolds(now))) return false;
  return true;
}

/** The appends keep their order, which is that of the inserts where a change is not atomic. */
export function combine(parts: readonly ChangePart[]): Pick<Change, "stillHolds"> & Pick<ChangePart, "appends"> {
  const appends = parts.flatMap((it) => it.appends);
  return { appends, stillHolds: (now) => allHold(parts, now) };
}
