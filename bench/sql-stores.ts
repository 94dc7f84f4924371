/** metaxy-ts and Python Metaxy on the same DuckDB file and the same ClickHouse server, and our memory as tables grow. */
import { join } from "node:path";
import { type LocalClickHouse, startClickHouse } from "../scripts/clickhouse/server.js";
import { GRAPHS, oneIn, type RowChoice, writeRootFile } from "./support/graphs.js";
import { figure, inFolder, megabytes, printTable } from "./support/measure.js";
import { Contender, type Outcome, type Side } from "./versus/contender.js";

const GRAPH = GRAPHS.simple;

/** A database, and who creates and fills its tables. */
interface Layout {
  readonly store: "duckdb" | "clickhouse";
  readonly writer: Side;
}

// By default Python Metaxy cannot read the maps that we create in DuckDB.
const RACES: readonly Layout[] = [
  { store: "duckdb", writer: "python" },
  { store: "clickhouse", writer: "python" },
  { store: "clickhouse", writer: "ours" },
];

/** Both implementations on one database. */
class Pair {
  readonly ours: Contender;
  readonly python: Contender;
  readonly writer: Contender;

  private constructor(
    { store, writer }: Layout,
    readonly rows: number,
    private readonly folder: string,
    connectionString: string,
  ) {
    this.ours = new Contender(store, GRAPH, folder, { side: "ours", connectionString });
    this.python = new Contender(store, GRAPH, folder, { side: "python", connectionString });
    this.writer = this[writer];
  }

  static async use<T>(
    server: LocalClickHouse,
    layout: Layout,
    rows: number,
    work: (pair: Pair) => Promise<T>,
  ): Promise<T> {
    const connectionString = await server.createDatabase("bench");
    const result = await inFolder((folder) => work(new Pair(layout, rows, folder, connectionString)));
    await server.nodes[0]?.query("DROP DATABASE bench SYNC");
    return result;
  }

  async writeRoot(choice?: RowChoice): Promise<void> {
    const file = join(this.folder, "rows.parquet");
    for (const spec of GRAPH.roots) {
      await writeRootFile(GRAPH, spec, this.rows, file, choice);
      await this.writer.perform({ action: "write", feature: spec.key, file });
    }
  }

  async race(name: string): Promise<string[]> {
    const [ours, python] = [await this.ours.resolve(1), await this.python.resolve(1)];
    const answerOf = ({ hashes, orphaned }: Outcome): string => JSON.stringify({ hashes, orphaned });
    if (answerOf(ours) !== answerOf(python))
      throw new Error(`The increments differ in "${name}": ${answerOf(ours)} and Python's ${answerOf(python)}`);
    const times = [figure(ours.ms), figure(python.ms), `${figure(python.ms / ours.ms)}×`];
    return [name, ...times, megabytes(ours.peakBytes), megabytes(python.peakBytes)];
  }
}

async function speed(pair: Pair): Promise<string[][]> {
  await pair.writeRoot();
  const first = await pair.race("Everything new");
  await pair.writer.perform({ action: "fill" });
  await pair.writeRoot({ included: oneIn(10), changed: "true" });
  return [first, await pair.race("10% changed")];
}

/** The largest increment that the rows can give is all of them. */
async function peakMemory(pair: Pair): Promise<string> {
  await pair.writeRoot();
  const { peakBytes, streamed } = await pair.ours.perform({ action: "stream" });
  if (streamed !== pair.rows) throw new Error(`The increment had ${streamed} rows instead of ${pair.rows}.`);
  return megabytes(peakBytes);
}

/** Times are taken at a tenth of `largest` rows, and memory at both sizes. */
export async function sqlStores(largest: number): Promise<void> {
  const rows = Math.ceil(largest / 10);
  const server = await startClickHouse();
  try {
    for (const layout of RACES) {
      const title = `${layout.store}, ${figure(rows)} rows, in ${layout.writer === "ours" ? "our" : "Python's"} tables`;
      const header = ["Case", "metaxy-ts, ms", "Python, ms", "Faster by", "Our memory", "Python's"];
      printTable(title, header, await Pair.use(server, layout, rows, speed));
    }
    const peaks = [];
    for (const store of ["clickhouse", "duckdb"] as const) {
      const peakAt = (size: number): Promise<string> => Pair.use(server, { store, writer: "ours" }, size, peakMemory);
      peaks.push([store, await peakAt(rows), await peakAt(largest)]);
    }
    const sizes = [rows, largest].map((size) => `${figure(size)} rows`);
    printTable("Our peak memory, resolving and iterating over new rows", ["Store", ...sizes], peaks);
  } finally {
    await server.stop();
  }
}
