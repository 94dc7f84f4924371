/** Builds an Arrow table from vectors, buffer by buffer, without making a JavaScript value per cell. */
import type { Vector } from "@duckdb/node-bindings";
import type * as Arrow from "apache-arrow";
import { duckdb } from "../engine/bindings.js";
import { itemsOf } from "../engine/decode.js";
import type { Executor } from "../engine/executor.js";
import { ChunkValues, divide, isComputedHere } from "../engine/hashed-stream.js";
import { type Texts, textsIn, textsOf } from "../engine/texts.js";
import { dataOf, isValid, type Validity, validityOf } from "../engine/vectors.js";
import { type Column, type DataType, TEXT } from "../model/data-type.js";
import { present } from "../model/errors.js";
import type { Expr } from "../plan/expr.js";
import { isXxhash } from "../plan/late-hashes.js";
import type { Plan } from "../plan/plan.js";
import type { ArrowLibrary } from "./peers.js";
import { Slabs } from "./slabs.js";

/** A streamed chunk is a fresh copy, so its lists follow each other without gaps. */
function listOffsets(vector: Vector, rows: number, validity: Validity): Int32Array {
  const words = new Uint32Array(dataOf(vector, rows * 16));
  const offsets = new Int32Array(rows + 1);
  for (let row = 0; row < rows; row++) {
    const length = isValid(validity, row) ? (words[row * 4 + 2] ?? 0) : 0;
    if (length > 0 && words[row * 4] !== offsets[row])
      throw new Error("A list is out of place. This is a bug in metaxy-ts.");
    offsets[row + 1] = (offsets[row] ?? 0) + length;
  }
  return offsets;
}

class Converter {
  readonly #slabs = new Slabs();

  constructor(private readonly arrow: ArrowLibrary) {}

  fields(columns: readonly Column[]): Arrow.Field[] {
    return columns.map(({ name, type }) => new this.arrow.Field(name, this.#type(type), true));
  }

  #buffersOf({ data, offsets }: Texts): { data: Uint8Array; valueOffsets: Int32Array } {
    return { data: this.#slabs.copy(Uint8Array, data), valueOffsets: this.#slabs.copy(Int32Array, offsets) };
  }

  #type(type: DataType): Arrow.DataType {
    const { arrow } = this;
    switch (type.kind) {
      case "null":
        return new arrow.Null();
      case "text":
      case "json":
        return new arrow.Utf8();
      case "bytes":
        return new arrow.Binary();
      case "boolean":
        return new arrow.Bool();
      case "integer":
      case "bigint":
        return new arrow.Int64();
      case "float":
        return new arrow.Float64();
      case "timestamp":
        return new arrow.TimestampMicrosecond("UTC");
      case "float32_array":
        return new arrow.List(new arrow.Field("item", new arrow.Float32(), true));
      case "list":
        return new arrow.List(new arrow.Field("item", this.#type(type.item), true));
      case "map": {
        const entry = [
          new arrow.Field("key", this.#type(TEXT), false),
          new arrow.Field("value", this.#type(type.item), true),
        ];
        return new arrow.Map_(
          new arrow.Field("entries", new arrow.Struct<{ key: Arrow.DataType; value: Arrow.DataType }>(entry), false),
        );
      }
      case "struct":
        return new arrow.Struct(this.fields(type.fields));
    }
  }

  hashes(values: ChunkValues, expr: Expr, length: number, type: Arrow.DataType): Arrow.Data {
    const { makeData } = this.arrow;
    if (isXxhash(expr)) {
      const { packed, validity } = values.hash(expr);
      const buffers = this.#buffersOf(textsIn(values.kernel, packed, length));
      return makeData({ type: type as Arrow.Utf8, length, nullBitmap: validity, ...buffers });
    }
    const args = expr.kind === "struct" ? expr.args : [];
    const children = args.map((arg, at) => this.hashes(values, arg, length, present(type.children[at]).type));
    return makeData({ type: type as Arrow.Struct, length, children });
  }

  data(vector: Vector, length: number, type: Arrow.DataType): Arrow.Data {
    const { makeData, DataType: Is } = this.arrow;
    const validity = length > 0 ? validityOf(vector, length) : null;
    const shared = { length, nullBitmap: validity && new Uint8Array(validity) };
    if (Is.isUtf8(type)) return makeData({ ...shared, type, ...this.#buffersOf(textsOf(vector, length, validity)) });
    if (Is.isBinary(type)) return makeData({ ...shared, type, ...this.#buffersOf(textsOf(vector, length, validity)) });
    if (Is.isBool(type))
      return makeData({ ...shared, type, data: this.arrow.util.packBools(new Uint8Array(dataOf(vector, length))) });
    if (Is.isInt(type)) return makeData({ ...shared, type, data: new BigInt64Array(dataOf(vector, length * 8)) });
    if (Is.isTimestamp(type)) return makeData({ ...shared, type, data: new BigInt64Array(dataOf(vector, length * 8)) });
    if (Is.isFloat(type)) {
      const Numbers = type.precision === this.arrow.Precision.SINGLE ? Float32Array : Float64Array;
      return makeData({ ...shared, type, data: new Numbers(dataOf(vector, length * Numbers.BYTES_PER_ELEMENT)) });
    }
    if (Is.isStruct(type)) {
      const children = type.children.map((child, at) =>
        this.data(duckdb().struct_vector_get_child(vector, at), length, child.type),
      );
      return makeData({ ...shared, type, children });
    }
    if (!Is.isList(type) && !Is.isMap(type)) return makeData({ type: new this.arrow.Null(), length });
    const child = this.data(...itemsOf(vector), present(type.children[0]).type);
    const lists = { ...shared, child, valueOffsets: listOffsets(vector, length, validity) };
    return Is.isList(type) ? makeData({ ...lists, type }) : makeData({ ...lists, type });
  }
}

export async function toArrowTable(arrow: ArrowLibrary, plan: Plan, executor: Executor): Promise<Arrow.Table> {
  const converter = new Converter(arrow);
  const schema = new arrow.Schema(converter.fields(plan.columns));
  const type = new arrow.Struct(schema.fields);
  const division = divide(plan);
  // Columns with the same value share their buffers. An increment's data versions repeat its provenance.
  const types = new Map(division.outputs.map((value, at) => [value, present(schema.fields[at]).type]));
  const batches: Arrow.RecordBatch[] = [];
  for await (const chunk of executor.chunks(division.fetched)) {
    const { rows } = chunk;
    const values = new ChunkValues(division, chunk);
    const data = new Map<Expr, Arrow.Data>();
    // Hashes come first, since converting a text vector clears the kernel that holds them.
    for (const [value, to] of types)
      if (isComputedHere(value)) data.set(value, converter.hashes(values, value, rows, to));
    for (const [value, to] of types)
      if (!data.has(value)) data.set(value, converter.data(values.vector(value), rows, to));
    const children = division.outputs.map((value) => present(data.get(value)));
    batches.push(new arrow.RecordBatch(schema, arrow.makeData({ type, length: rows, nullCount: 0, children })));
    duckdb().data_chunk_reset(chunk.handle);
  }
  return new arrow.Table(schema, batches);
}
