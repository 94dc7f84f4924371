export const times = <T>(count: number, make: (at: number) => T): T[] =>
  Array.from({ length: count }, (_, at) => make(at));

/** `start`, wrapped `levels` times. */
export const nested = (levels: number, start: string, wrap: (inner: string, level: number) => string): string =>
  times(levels, (level) => level).reduce(wrap, start);
