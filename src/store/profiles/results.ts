/** What a profile asks of the rows that a frame hands out. The rows that a call reads for itself are not bound by it. */

import type { Executor } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import type { OpenRows } from "../../frame/frame.js";
import { MetaxyError } from "../../model/errors.js";
import { show } from "../../model/text.js";
import { fence, type Plan } from "../../plan/plan.js";
import type { StoreContext } from "../context.js";
import { filtersRows, notAllowed, type Profile } from "./profile.js";

function limited(executor: Executor, name: string, most: number): Executor {
  const tooLarge = (): MetaxyError =>
    new MetaxyError(
      "LIMIT_EXCEEDED",
      `The result has more than ${most} rows, the limit of the profile ${show(name)}. Filter, aggregate or limit it.`,
    );
  const materialize = async (plan: Plan): Promise<Relation> => {
    const relation = await executor.materialize(fence(plan, most + 1));
    if (relation.rows <= most) return relation;
    relation.release();
    throw tooLarge();
  };
  return {
    async *chunks(plan) {
      let rows = 0;
      for await (const chunk of executor.chunks(fence(plan, most + 1))) {
        rows += chunk.rows;
        if (rows > most) throw tooLarge();
        yield chunk;
      }
    },
    materialize,
    async writeParquet(plan, path) {
      const relation = await materialize(plan);
      return executor.writeParquet(relation.plan, path).finally(relation.release);
    },
  };
}

export function governedResult(rows: OpenRows, profile: Profile): OpenRows {
  const { name, maxResultRows } = profile;
  return {
    ...rows,
    ...(maxResultRows !== undefined && { executor: limited(rows.executor, name, maxResultRows) }),
    ...(filtersRows(profile) && {
      planRefusal: notAllowed(profile, "show a plan", "the parts that it skips would give away hidden IDs"),
    }),
  };
}

/** The most rows that the profiles of a store and its fallbacks let one result have. */
export const rowLimitOf = (store: StoreContext): number =>
  Math.min(...store.chain().map(({ settings }) => settings.profile?.maxResultRows ?? Number.POSITIVE_INFINITY));
