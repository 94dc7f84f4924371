/** The graphs of the benchmarks, and their rows, which are the same in every run. */
import { FeatureSpec, LineageRelationship } from "metaxy-ts";
import { database } from "../../src/engine/database.js";

export interface BenchGraph {
  readonly roots: readonly FeatureSpec[];
  readonly leaf: FeatureSpec;
  /** SQL over the row number `i`, for a root's own columns. */
  readonly columns: string;
  readonly versionLength: number;
}

const root = (key: string, fields: readonly string[]): FeatureSpec =>
  new FeatureSpec({ key, idColumns: ["id"], fields });
const on = (feature: FeatureSpec, ...fields: string[]): { feature: FeatureSpec; fields: string[] } => ({
  feature,
  fields,
});

const video = root("video", ["audio", "frames"]);
const text = { key: "text", deps: [on(video, "audio")] };
const transcript = new FeatureSpec({ key: "leaf", idColumns: ["id"], deps: [video], fields: [text] });
const [left, right] = [root("left", ["a", "b", "c", "d"]), root("right", ["a", "b", "c", "d"])];

export const GRAPHS = {
  simple: { roots: [video], leaf: transcript, columns: "i AS id", versionLength: 12 },
  wide: {
    roots: [left, right],
    leaf: new FeatureSpec({
      key: "leaf",
      idColumns: ["id"],
      deps: [left, right],
      fields: [
        { key: "first", deps: [on(left, "a", "b"), on(right, "a", "b")] },
        { key: "second", deps: [on(left, "c", "d"), on(right, "c", "d")] },
      ],
    }),
    columns: "i AS id",
    versionLength: 12,
  },
  aggregation: {
    roots: [video],
    leaf: new FeatureSpec({
      key: "leaf",
      idColumns: ["speaker"],
      deps: [{ feature: video, lineage: LineageRelationship.aggregation({ on: ["speaker"] }) }],
      fields: [text],
    }),
    columns: "i AS id, i // 100 AS speaker",
    versionLength: 12,
  },
  realistic: {
    roots: [video],
    leaf: transcript,
    columns: "md5(i::VARCHAR)::UUID::VARCHAR AS id, 'videos/' || i % 1000 || '/' || id || '.mp4' AS path",
    versionLength: 64,
  },
} satisfies Record<string, BenchGraph>;

export type GraphName = keyof typeof GRAPHS;

/** SQL conditions over the row number `i`. */
export interface RowChoice {
  readonly included?: string;
  readonly changed?: string;
}

/** One row in `n`, scattered over the whole table. */
export const oneIn = (n: number): string => `hash(i, ${n}) % ${n} = 0`;

export async function writeRootFile(
  graph: BenchGraph,
  spec: FeatureSpec,
  count: number,
  path: string,
  choice: RowChoice = {},
): Promise<void> {
  const { included = "true", changed = "false" } = choice;
  const versions = spec.fields.map(
    ({ key }) => `${key} := left(sha256(i || '${spec.key}.${key}' || (${changed})), ${graph.versionLength})`,
  );
  const rows = `SELECT ${graph.columns}, struct_pack(${versions.join(", ")}) AS metaxy_provenance_by_field
    FROM range(${count}) AS numbers(i) WHERE ${included}`;
  await database.execute({
    sql: `COPY (${rows}) TO $1 (FORMAT parquet)`,
    params: [{ type: { kind: "text" }, value: path }],
  });
}
