/**
 * Runs plans that mix the server's tables with rows that the embedded engine holds. Whatever reads a table runs on the
 * server, and takes the other rows along. The answer is streamed to a scratch file, and is used only once it is whole.
 */
import { type Executor, embeddedExecutor } from "../../src/engine/executor.js";
import type { Relation } from "../../src/engine/relation.js";
import { scratchPath } from "../../src/engine/scratch.js";
import type { Chunk } from "../../src/engine/vectors.js";
import { present } from "../../src/model/errors.js";
import { inputsOf, isEmpty, type Plan, withInputs } from "../../src/plan/plan.js";
import { simplify } from "../../src/plan/simplify.js";
import { compile } from "../../src/sql/compile.js";
import { byPosition, discard, fileColumn, filePlan, intoFile, type RowsFile, spooled } from "../sql-store/rows-file.js";
import type { Attachment, Call, Connection } from "./connection.js";
import { clickhouseDialect } from "./dialect.js";
import { quote } from "./literals.js";
import { pushedDown } from "./push-down.js";
import { inbound, outbound, travelsAsBytes } from "./transfer.js";
import { exactIn, isComposite, pair, queryType, valueIn } from "./types.js";

const isRemote = (plan: Plan): boolean =>
  plan.kind === "table" ? plan.reads !== undefined : inputsOf(plan).some(isRemote);

/** Whether the plan has the embedded engine's SQL above one of the server's tables. */
const hasQuery = (plan: Plan): boolean => (plan.kind === "query" ? isRemote(plan) : inputsOf(plan).some(hasQuery));

/** The server's SQL for a plan, with each column under the name and in the form that `output` gives it. */
export function serverSql(plan: Plan, output: (value: string, position: number) => string): string {
  const dialect = clickhouseDialect();
  const { sql } = compile(plan, dialect);
  return `SELECT ${plan.columns.map(({ name }, at) => output(dialect.quote(name), at)).join(", ")} FROM (${sql})`;
}

export class ServerExecutor implements Executor {
  readonly #embedded: Executor;

  constructor(
    private readonly connection: Connection,
    private readonly call: Call,
  ) {
    this.#embedded = embeddedExecutor(call.signal);
  }

  async *chunks(plan: Plan): AsyncGenerator<Chunk> {
    const fetched: string[] = [];
    try {
      yield* this.#embedded.chunks(await this.#localized(plan, fetched));
    } finally {
      fetched.forEach(discard);
    }
  }

  async writeParquet(plan: Plan, path: string): Promise<number> {
    const fetched: string[] = [];
    try {
      return await this.#embedded.writeParquet(await this.#localized(plan, fetched), path);
    } finally {
      fetched.forEach(discard);
    }
  }

  materialize(plan: Plan): Promise<Relation> {
    if (isEmpty(plan)) return this.#embedded.materialize(plan);
    if (isRemote(plan) && !hasQuery(plan)) return intoFile((path) => this.#fetch(plan, path));
    return spooled(plan, (rows, path) => this.writeParquet(rows, path));
  }

  /** Runs a plan on the server even if it reads none of its tables. */
  remotely(plan: Plan): Promise<Relation> {
    return intoFile((path) => this.#fetch(plan, path, true));
  }

  /** The same rows from a plan that the embedded engine can run, for as long as the files in `fetched` are kept. */
  async #localized(given: Plan, fetched: string[]): Promise<Plan> {
    if (!isRemote(given)) return given;
    if (!hasQuery(given)) {
      const path = scratchPath(".parquet");
      fetched.push(path);
      return filePlan(await this.#fetch(given, path));
    }
    const plan = given.kind === "query" ? await pushedDown(given) : given;
    const inputs: Plan[] = [];
    for (const input of inputsOf(plan)) inputs.push(await this.#localized(input, fetched));
    return withInputs(plan, inputs);
  }

  /** The plan with an attachment in place of each part that the embedded engine computes. */
  async #shipped(plan: Plan, attachments: Attachment[], keepsTop = false): Promise<Plan> {
    if (isEmpty(plan)) return plan;
    if (keepsTop || isRemote(plan)) {
      const inputs: Plan[] = [];
      for (const input of inputsOf(plan)) inputs.push(await this.#shipped(input, attachments));
      return withInputs(plan, inputs);
    }
    const { columns } = plan;
    const stored = columns.map((_, at) => fileColumn(at));
    const attachment = {
      name: `metaxy__rows${attachments.length}`,
      structure: columns.map(({ type }, at) => `${fileColumn(at)} ${queryType(type)}`).join(", "),
      path: scratchPath(".parquet"),
    };
    attachments.push(attachment);
    await this.#embedded.writeParquet(byPosition(plan, outbound), attachment.path);
    const reads = new Map(stored.map((name) => [name, quote(name)]));
    return { kind: "table", path: [attachment.name], stored, columns, reads };
  }

  async #fetch(plan: Plan, path: string, keepsTop = false): Promise<RowsFile> {
    const { columns } = plan;
    const asBytes = travelsAsBytes(columns);
    const attachments: Attachment[] = [];
    try {
      const shipped = await this.#shipped(keepsTop ? plan : simplify(plan), attachments, keepsTop);
      const sql = serverSql(shipped, (value, at) => {
        const { type } = present(columns[at]);
        const typed = isComposite(type) ? `CAST(${pair(valueIn(value), exactIn(value))} AS ${queryType(type)})` : value;
        return `${typed} AS ${fileColumn(at)}`;
      });
      const settings = { output_format_parquet_string_as_string: !asBytes };
      await this.connection.download({ sql, attachments, settings }, path, this.call);
    } finally {
      for (const attachment of attachments) discard(attachment.path);
    }
    return { path, columns, read: (value, type) => inbound(value, type, asBytes) };
  }
}
