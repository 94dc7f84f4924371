/** The WebAssembly that does per-value work on text vectors, and the one memory that it works in. */
import { TEXTS_CODE, XXHASH_CODE } from "./kernel-code.js";

interface Memory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): void;
}

/** texts.wat and xxhash.wat say what each does. */
interface Functions {
  locate(
    headers: number,
    rows: number,
    validity: number,
    spans: number,
    runs: number,
    data: number,
  ): [runs: number, bytes: number];
  pack(spans: number, vectors: number, rows: number, offsets: number, data: number): void;
  spansOf(offsets: number, rows: number, data: number, spans: number): void;
  headersOf(offsets: number, rows: number, data: number, address: bigint, headers: number): void;
  hashAll(
    offsets: number,
    rows: number,
    data: number,
    bits: number,
    digits: number,
    hashOffsets: number,
    hashes: number,
  ): number;
}

// Node's type declarations leave WebAssembly out.
declare const WebAssembly: {
  Memory: new (limits: { initial: number }) => Memory;
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Functions };
};

const PAGE_BYTES = 65_536;
/** Copies go by whole words, and so a little past their end. */
const SLACK_BYTES = 16;
/** A memory cannot shrink, so one that has grown past this is replaced. */
const KEPT_BYTES = 2 ** 26;

let modules: object[] | undefined;
let current: Kernel | undefined;

export class Kernel {
  readonly functions: Functions;
  readonly #memory = new WebAssembly.Memory({ initial: 16 });
  #used = 0;

  private constructor() {
    modules ??= [TEXTS_CODE, XXHASH_CODE].map((code) => new WebAssembly.Module(Buffer.from(code, "base64")));
    const instances = modules.map((module) => new WebAssembly.Instance(module, { kernel: { memory: this.#memory } }));
    this.functions = Object.assign({}, ...instances.map(({ exports }) => exports));
  }

  /** The kernel with nothing reserved. Whatever an earlier use left in its memory is no longer valid. */
  static cleared(): Kernel {
    if (!current || current.buffer.byteLength > KEPT_BYTES) current = new Kernel();
    current.#used = 0;
    return current;
  }

  /** It is replaced whenever `reserve` grows the memory. */
  get buffer(): ArrayBuffer {
    return this.#memory.buffer;
  }

  /** Returns the address, which is where the last reservation's slack ends. */
  reserve(bytes: number): number {
    const address = this.#used;
    this.#used += Math.ceil(bytes / 8) * 8 + SLACK_BYTES;
    const lacking = this.#used - this.buffer.byteLength;
    if (lacking > 0) this.#memory.grow(Math.ceil(lacking / PAGE_BYTES));
    return address;
  }

  put(address: number, bytes: Uint8Array): void {
    new Uint8Array(this.buffer).set(bytes, address);
  }
}
