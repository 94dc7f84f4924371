import { expect, test } from "vitest";
import { clickhouseStore, useClickHouse } from "../clickhouse/servers.js";
import { Clip, clip, graph } from "./clips.js";
import { nested, times } from "./shapes.js";

const local = useClickHouse();

test.for([
  ["round", nested(14, "secs", (it) => `round(${it}, 1)`), 1.5],
  ["IN", `CASE WHEN ${nested(30, "(secs > 0)", (it) => `(${it} IN (true, id > 5))`)} THEN 1 END`, 1],
  ["a long CASE", `CASE id ${times(3000, (at) => `WHEN ${at} THEN ${at + 1}`).join(" ")} END`, 2],
] as const)("what would grow too large in ClickHouse's SQL is computed here: %s", async ([, expression, value]) => {
  const store = await clickhouseStore(local, { graph });
  await store.write(Clip, [clip(1, "ann", 10, 1.5)]);
  const query = `SELECT max(${expression}) AS r FROM audio__clip WHERE ${expression} = ${value}`;
  expect(await store.sql(query).toArray()).toEqual([{ r: value }]);
});
