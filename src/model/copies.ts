/** A loader may import this package twice, such as once for the CLI and once for a feature file. The copies act as one. */

/** The one value of this name in the process, made by whichever copy asks first. */
export function sharedByCopies<T extends object>(name: string, make: () => T): T {
  const host = globalThis as Record<symbol, T | undefined>;
  const symbol = Symbol.for(`metaxy-ts.${name}`);
  host[symbol] ??= make();
  return host[symbol];
}

/** Makes `instanceof` hold for the instances of every copy of a class. */
export function recognizeAcrossCopies(Class: { readonly prototype: object }, name: string): void {
  const brand = Symbol.for(`metaxy-ts.class.${name}`);
  Object.defineProperty(Class.prototype, brand, { value: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      // A subclass inherits this method, and must not accept all that its base class does.
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === "object" && value !== null && brand in value;
    },
  });
}
