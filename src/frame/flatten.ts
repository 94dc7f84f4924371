import type { Activity } from "./stream.js";

/** The items of a stream of arrays. An async generator would do, at several times the cost for each item. */
export function flatten<Item>(arrays: AsyncGenerator<Item[]>, activity: Activity): AsyncIterableIterator<Item> {
  let items: Item[] = [];
  let taken = 0;
  let refilling: Promise<boolean> | undefined;

  async function refill(): Promise<boolean> {
    try {
      const next = await arrays.next();
      [items, taken] = [next.done ? [] : next.value, 0];
      return !next.done;
    } finally {
      refilling = undefined;
    }
  }

  const iterator: AsyncIterableIterator<Item> = {
    [Symbol.asyncIterator]: () => iterator,
    next() {
      activity.steps++;
      if (taken < items.length) return Promise.resolve({ done: false, value: items[taken++] as Item });
      // Workers that share the iterator wait for the same array.
      refilling ??= refill();
      return refilling.then((more) => (more ? iterator.next() : { done: true, value: undefined }));
    },
    async return() {
      await arrays.return(undefined);
      items = [];
      return { done: true, value: undefined };
    },
  };
  return iterator;
}
