import type { Frame } from "../src/frame/frame.js";
import { namesOf } from "../src/model/data-type.js";

/** The frame with the columns of `COLUMNS`. Each value is a list, unless it is the very name of a column. */
export async function withColumns(frame: Frame, given: readonly string[]): Promise<Frame> {
  if (given.length === 0) return frame;
  const known = namesOf(await frame.schema());
  return frame.select(
    given.flatMap((list) => (known.includes(list) ? [list] : list.split(",").map((name) => name.trim()))),
  );
}
