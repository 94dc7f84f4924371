/** Gives DuckDB the xxHash functions that it lacks. Each call joins and hashes a whole chunk's rows in WebAssembly. */
import type { Connection, DataChunk, Vector } from "@duckdb/node-bindings";
import { present } from "../model/errors.js";
import { XXHASH_FUNCTIONS } from "../sql/duckdb-dialect.js";
import { duckdb } from "./bindings.js";
import { Kernel } from "./kernel.js";
import { packRows } from "./texts.js";
import { chunkOf, dataOf, setData, setValidity, validityOf } from "./vectors.js";

const LARGEST_HASH = 2n ** 64n - 1n;
const MOST_HASHED_BYTES = 2 ** 30;

function hashChunk(bits: number, input: DataChunk, output: Vector): void {
  const {
    rows,
    vectors: [length, ...texts],
  } = chunkOf(input);
  if (rows === 0) return;
  const largest = 10n ** BigInt(present(new Int32Array(dataOf(present(length), 4))[0])) - 1n;
  const pieces = texts.map((vector) => ({ vector, validity: validityOf(vector, rows) }));
  const kernel = Kernel.cleared();
  const packed = packRows(kernel, pieces, rows, MOST_HASHED_BYTES);
  if (!packed)
    throw new Error(`${rows} rows have over 1 GiB of versions to hash. Use shorter versions or smaller groups.`);
  const hashes = kernel.reserve(rows * 8);
  kernel.functions.hashAll(
    packed.offsets,
    rows,
    packed.data,
    hashes,
    bits,
    largest < LARGEST_HASH ? largest : LARGEST_HASH,
  );
  setData(output, new Uint8Array(kernel.buffer, hashes, rows * 8));
  const [first, ...masks] = pieces.flatMap(({ validity }) => (validity ? [validity] : []));
  if (first)
    setValidity(
      output,
      Uint8Array.from(first, (byte, at) => masks.reduce((all, mask) => all & (mask[at] ?? 0), byte)),
    );
}

export function registerXxhash(connection: Connection): void {
  const api = duckdb();
  for (const [name, bits] of [
    [XXHASH_FUNCTIONS.xxhash32, 32],
    [XXHASH_FUNCTIONS.xxhash64, 64],
  ] as const) {
    const hash = api.create_scalar_function();
    api.scalar_function_set_name(hash, name);
    api.scalar_function_add_parameter(hash, api.create_logical_type(api.Type.INTEGER));
    api.scalar_function_set_varargs(hash, api.create_logical_type(api.Type.VARCHAR));
    api.scalar_function_set_return_type(hash, api.create_logical_type(api.Type.UBIGINT));
    // Keeps the optimiser from copying a call into filters, which would hash each row twice.
    api.scalar_function_set_volatile(hash);
    api.scalar_function_set_function(hash, (_, input, output) => hashChunk(bits, input, output));
    api.register_scalar_function(connection, hash);
    api.destroy_scalar_function_sync(hash);
  }
}
