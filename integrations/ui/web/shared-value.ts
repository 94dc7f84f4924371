import { useSyncExternalStore } from "react";

/** A value outside React, which components follow with `useShared`. */
export class SharedValue<T> {
  readonly #listeners = new Set<() => void>();
  #value: T;

  constructor(initial: T) {
    this.#value = initial;
  }

  get value(): T {
    return this.#value;
  }

  set value(next: T) {
    this.#value = next;
    for (const notify of this.#listeners) notify();
  }

  readonly subscribe = (notify: () => void): (() => void) => {
    this.#listeners.add(notify);
    return () => this.#listeners.delete(notify);
  };
}

export function useShared<T>(shared: SharedValue<T>): T {
  return useSyncExternalStore(shared.subscribe, () => shared.value);
}
