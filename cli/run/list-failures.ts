/** The output of `metaxy metadata errors`. */
import { countOf, rowsOf } from "../../src/engine/executor.js";
import type { CallOptions } from "../../src/frame/call-options.js";
import type { UntypedRow } from "../../src/model/feature-types.js";
import { describeKey } from "../../src/model/text.js";
import { type FailureRow, readFailures } from "../../src/pipeline/failures.js";
import { pick } from "../../src/pipeline/materialize/keys.js";
import { grainOf } from "../../src/plan/grain.js";
import { limit, sort } from "../../src/plan/plan.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { bold, counted, dim, formatTime, red, type Text } from "../output/text.js";
import type { Session } from "../session.js";

interface Settings {
  readonly limit: number | undefined;
  readonly verbose: boolean;
  readonly format: "plain" | "json";
}

interface Failures {
  readonly feature: string;
  readonly count: number;
  readonly shown: readonly { readonly key: UntypedRow; readonly row: FailureRow }[];
}

const SHOWN_BY_DEFAULT = 20;

function failuresOf(
  store: MetadataStore,
  feature: string,
  most: number | undefined,
  call: CallOptions,
): Promise<Failures> {
  const keys = grainOf(store.graph, store.graph.get(feature).spec).compared;
  return readFailures(store, feature).using(call, async ({ plan, executor }) => {
    const count = await countOf(executor, plan);
    const rows = (await rowsOf(executor, limit(sort(plan, keys), most ?? count))) as FailureRow[];
    return { feature, count, shown: rows.map((row) => ({ key: pick(row, keys), row })) };
  });
}

function jsonOf({ count, shown }: Failures): unknown {
  const samples = shown.map(({ key, row }) => ({
    key,
    error: row.metaxy_error,
    error_name: row.metaxy_error_name,
    stack: row.metaxy_error_stack,
    attempts: row.metaxy_attempts,
    failed_at: row.metaxy_updated_at,
    materialization_id: row.metaxy_materialization_id,
  }));
  return { failed: count, samples };
}

function linesOf({ feature, count, shown }: Failures, verbose: boolean): Text[] {
  const samples = shown.flatMap(({ key, row }): Text[] => [
    [
      `  ${describeKey(key)}  `,
      dim(`${counted(row.metaxy_attempts, "attempt")}, ${formatTime(row.metaxy_updated_at)}`),
    ],
    ["    ", red(`${row.metaxy_error_name}: `), row.metaxy_error],
    ...(verbose ? (row.metaxy_error_stack ?? "").split("\n").filter((line) => /^\s+at /.test(line)) : []).map((line) =>
      dim(`  ${line}`),
    ),
  ]);
  const more =
    count > shown.length ? [dim(`  and ${counted(count - shown.length, "other")}; raise --limit to see them`)] : [];
  return [[bold(feature), `: ${counted(count, "failed sample")}`], ...samples, ...more];
}

export async function listFailures(
  session: Session,
  store: MetadataStore,
  features: readonly string[],
  settings: Settings,
): Promise<void> {
  const json = settings.format === "json";
  const most = settings.limit ?? (json ? undefined : SHOWN_BY_DEFAULT);
  const all: Failures[] = [];
  for (const feature of features)
    all.push(await session.step(`Reading ${feature}`, (call) => failuresOf(store, feature, most, call)));
  const failed = all.reduce((total, { count }) => total + count, 0);
  if (json)
    return session.out.json({ failed, features: Object.fromEntries(all.map((it) => [it.feature, jsonOf(it)])) });
  session.out.printAll(all.filter(({ count }) => count > 0).flatMap((it) => linesOf(it, settings.verbose)));
  session.out.note(
    failed > 0 ? "To try them again, run `metaxy run --retry-failed`." : "No sample has a recorded failure.",
  );
}
