/** Gives DuckDB the xxHash functions that it lacks. Each call hashes a whole vector in WebAssembly. */
import type { Connection, DataChunk, Vector } from "@duckdb/node-bindings";
import { present } from "../model/errors.js";
import { XXHASH_FUNCTIONS } from "../sql/duckdb-dialect.js";
import { duckdb } from "./bindings.js";
import { chunkOf, dataOf, locateText, setData, setValidity, validityOf } from "./vectors.js";
import { XXHASH_KERNEL } from "./xxhash-kernel.js";

interface Kernel {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): void };
  hashAll(rows: number, text: number, bits: number, largest: bigint): void;
}

// Node's type declarations leave WebAssembly out.
declare const WebAssembly: { instantiate(code: Uint8Array): Promise<{ instance: { exports: Kernel } }> };

const PAGE_BYTES = 65_536;
const LARGEST_HASH = 2n ** 64n - 1n;

function hashVector(kernel: Kernel, bits: number, input: DataChunk, output: Vector): void {
  const { rows, vectors } = chunkOf(input);
  if (rows === 0) return;
  const texts = present(vectors[0]);
  const digits = present(new Int32Array(dataOf(present(vectors[1]), 4))[0]);
  const validity = validityOf(texts, rows);
  const { pieces, bytes, spans } = locateText(texts, rows, validity);

  const lacking = spans.byteLength + bytes - kernel.memory.buffer.byteLength;
  if (lacking > 0) kernel.memory.grow(Math.ceil(lacking / PAGE_BYTES));
  const memory = new Uint8Array(kernel.memory.buffer);
  let end = 0;
  for (const piece of [new Uint8Array(spans.buffer), ...pieces]) {
    memory.set(piece, end);
    end += piece.length;
  }
  const largest = 10n ** BigInt(digits) - 1n;
  kernel.hashAll(rows, spans.byteLength, bits, largest < LARGEST_HASH ? largest : LARGEST_HASH);
  setData(output, memory.subarray(0, spans.byteLength));
  if (validity) setValidity(output, new Uint8Array(validity));
}

export async function registerXxhash(connection: Connection): Promise<void> {
  const api = duckdb();
  const { instance } = await WebAssembly.instantiate(Buffer.from(XXHASH_KERNEL, "base64"));
  for (const [name, bits] of [
    [XXHASH_FUNCTIONS.xxhash32, 32],
    [XXHASH_FUNCTIONS.xxhash64, 64],
  ] as const) {
    const hash = api.create_scalar_function();
    api.scalar_function_set_name(hash, name);
    api.scalar_function_add_parameter(hash, api.create_logical_type(api.Type.VARCHAR));
    api.scalar_function_add_parameter(hash, api.create_logical_type(api.Type.INTEGER));
    api.scalar_function_set_return_type(hash, api.create_logical_type(api.Type.UBIGINT));
    // Keeps the optimiser from copying a call into filters, which would hash each row twice.
    api.scalar_function_set_volatile(hash);
    api.scalar_function_set_function(hash, (_, input, output) => hashVector(instance.exports, bits, input, output));
    api.register_scalar_function(connection, hash);
    api.destroy_scalar_function_sync(hash);
  }
}
