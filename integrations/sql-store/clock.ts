/** The process's time in microseconds. It never gives a value twice and never goes back, whatever the wall clock does. */
let last = 0n;

/** The first of `count` consecutive times that no one else gets. */
export function reserveTimes(count = 1): bigint {
  const now = BigInt(Date.now()) * 1000n;
  const first = now > last ? now : last + 1n;
  last = first + BigInt(count - 1);
  return first;
}

/** A SQL store's commit numbers are times. */
export const tick = (): number => Number(reserveTimes());
