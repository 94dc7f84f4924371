/** Computes a plan's late hashes here, chunk by chunk, rather than by calls from DuckDB's threads. */
import type { Vector } from "@duckdb/node-bindings";
import { present } from "../model/errors.js";
import { type Expr, ref } from "../plan/expr.js";
import { hashes, inlineProjections, isXxhash, type Xxhash } from "../plan/late-hashes.js";
import { type Named, type Plan, project } from "../plan/plan.js";
import { duckdb } from "./bindings.js";
import { Kernel } from "./kernel.js";
import { logicalTypeOf } from "./logical-types.js";
import type { TextSource } from "./texts.js";
import { type Chunk, validityOf } from "./vectors.js";
import { type Hashed, hashRows, setHashes } from "./xxhash.js";

/** A hash, or a struct of them. */
export const isComputedHere = (expr: Expr): expr is Expr & { readonly kind: "hash" | "struct" } =>
  isXxhash(expr) || (expr.kind === "struct" && expr.args.length > 0 && expr.args.every(isComputedHere));

const constantOf = (expr: Expr): string | undefined =>
  expr.kind === "literal" && typeof expr.value === "string" ? expr.value : undefined;

function inputsOf(expr: Expr): Expr[] {
  return isComputedHere(expr) ? expr.args.filter((arg) => constantOf(arg) === undefined).flatMap(inputsOf) : [expr];
}

/** A plan's columns as `outputs`, which are `inputs` or are computed from them, and the plan that gives the inputs. */
export interface Division {
  readonly outputs: readonly Expr[];
  readonly inputs: readonly Expr[];
  readonly fetched: Plan;
}

export function divide(plan: Plan): Division {
  const { input, values } = inlineProjections(plan);
  const outputs = [...values.values()];
  const inputs = [...new Set(outputs.flatMap(inputsOf))];
  if (inputs.length > 0 && !inputs.some(hashes)) {
    const named = inputs.map((value, at): Named => [`input${at}`, value]);
    return { outputs, inputs, fetched: project(input, named) };
  }
  const columns = plan.columns.map(ref);
  return { outputs: columns, inputs: columns, fetched: plan };
}

/** The values of one fetched chunk. Its hashes last until the kernel is next cleared. */
export class ChunkValues {
  readonly kernel = Kernel.cleared();
  readonly #hashed = new Map<Xxhash, Hashed>();

  constructor(
    private readonly division: Division,
    private readonly chunk: Chunk,
  ) {}

  vector(input: Expr): Vector {
    return present(this.chunk.vectors[this.division.inputs.indexOf(input)]);
  }

  #piece(expr: Expr): TextSource {
    if (isXxhash(expr)) return this.hash(expr);
    const constant = constantOf(expr);
    if (constant !== undefined) return { constant, validity: null };
    const vector = this.vector(expr);
    return { vector, validity: validityOf(vector, this.chunk.rows) };
  }

  hash(expr: Xxhash): Hashed {
    const known = this.#hashed.get(expr);
    if (known) return known;
    const { algorithm, length } = expr.settings;
    const pieces = expr.args.map((arg) => this.#piece(arg));
    const hashed = hashRows(this.kernel, pieces, this.chunk.rows, algorithm === "xxhash64" ? 64 : 32, length);
    this.#hashed.set(expr, hashed);
    return hashed;
  }

  fill(vector: Vector, expr: Expr): Vector {
    if (isXxhash(expr)) setHashes(this.kernel, vector, this.hash(expr), this.chunk.rows);
    else if (expr.kind === "struct")
      for (const [at, arg] of expr.args.entries()) this.fill(duckdb().struct_vector_get_child(vector, at), arg);
    return vector;
  }
}

/** `stream` runs a plan in DuckDB. */
export async function* hashedStream(plan: Plan, stream: (plan: Plan) => AsyncIterable<Chunk>): AsyncGenerator<Chunk> {
  const division = divide(plan);
  const computed: Expr[] = [...new Set(division.outputs.filter(isComputedHere))];
  if (computed.length === 0) return yield* stream(plan);
  const api = duckdb();
  // One chunk holds the hashes of each in turn, so that their memory does not wait for the collector.
  const results = api.create_data_chunk(computed.map(({ type }) => logicalTypeOf(type)));
  for await (const chunk of stream(division.fetched)) {
    const values = new ChunkValues(division, chunk);
    api.data_chunk_reset(results);
    const filled = new Map(computed.map((it, at) => [it, values.fill(api.data_chunk_get_vector(results, at), it)]));
    const vectors = division.outputs.map((value) => filled.get(value) ?? values.vector(value));
    yield { ...chunk, vectors };
  }
}
