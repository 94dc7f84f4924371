/** How large tables are resolved: under a cap on the engine's memory, into a file. */
import { beforeEach, describe, expect, test, vi } from "vitest";
import { DuckDBSession } from "../../integrations/duckdb/session.js";
import { Database } from "../../src/engine/database.js";
import { duckdbPlace } from "../support/duckdb.js";
import { propertySuite } from "../support/random-history.js";

describe("with every table taken for a large one", () => {
  beforeEach(() => {
    const { anticipate } = DuckDBSession.prototype;
    const capped = vi.spyOn(Database.prototype, "executeCapped");
    vi.spyOn(DuckDBSession.prototype, "anticipate").mockImplementation(function (this: DuckDBSession) {
      anticipate.call(this, Number.POSITIVE_INFINITY);
    });
    return () => {
      const { length } = capped.mock.calls;
      vi.restoreAllMocks();
      expect(length).toBeGreaterThan(0);
    };
  });

  propertySuite(2, duckdbPlace);
});

describe("the cap", () => {
  const engine = new Database({ threads: "1" });
  const statement = (sql: string) => ({ sql, params: [] });
  const IS_CAPPED = statement("SELECT CAST(current_setting('memory_limit') = '48.0 MiB' AS BIGINT)");

  test("holds for a statement that asks for it, and never while other work runs", async () => {
    expect([await engine.executeCapped(IS_CAPPED), await engine.execute(IS_CAPPED)]).toEqual([1, 0]);
    const leave = await engine.cap.enter("capped");
    expect([await engine.execute(IS_CAPPED), await engine.executeCapped(IS_CAPPED)]).toEqual([0, 1]);
    leave();
    const stream = engine.stream(statement("FROM range(5000)"));
    await stream.next();
    expect(await engine.executeCapped(IS_CAPPED)).toBe(0);
    await stream.return(undefined);
  });

  test("is lifted for a statement that cannot spill", async () => {
    const uncapped = vi.spyOn(engine, "execute");
    expect(await engine.executeCapped(statement("SELECT len(list(range)) FROM range(8000000)"))).toBe(8_000_000);
    expect(uncapped).toHaveBeenCalledOnce();
  });
});
