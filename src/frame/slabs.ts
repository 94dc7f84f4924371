/** Carves many small arrays out of a few large buffers, since the collector's work grows with the number of buffers. */

interface Numbers extends ArrayBufferView {
  set(values: ArrayLike<number>): void;
}

interface NumbersClass<Result> {
  readonly BYTES_PER_ELEMENT: number;
  new (buffer: ArrayBuffer, byteOffset: number, length: number): Result;
}

const ALIGNMENT = 8;
const LARGEST_SLAB = 2 ** 26;

export class Slabs {
  #slab = new ArrayBuffer(0);
  #used = 0;

  copy<Result extends Numbers>(Kind: NumbersClass<Result>, values: ArrayLike<number>): Result {
    const bytes = Math.ceil((values.length * Kind.BYTES_PER_ELEMENT) / ALIGNMENT) * ALIGNMENT;
    if (this.#used + bytes > this.#slab.byteLength) {
      this.#slab = new ArrayBuffer(Math.max(bytes, Math.min(2 * this.#slab.byteLength, LARGEST_SLAB)));
      this.#used = 0;
    }
    const copy = new Kind(this.#slab, this.#used, values.length);
    this.#used += bytes;
    copy.set(values);
    return copy;
  }
}
