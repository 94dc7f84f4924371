import { describe, expect, onTestFinished, test, vi } from "vitest";
import { profileSuite } from "../profiles/suite.js";
import { doc, tenantFeatures } from "../profiles/tenants.js";
import { expectRefusal } from "../support/stores.js";
import { clickhousePlaces, useClickHouse } from "./servers.js";

describe("a ClickHouse store under a profile", () => {
  const newPlace = clickhousePlaces(useClickHouse());
  profileSuite(newPlace);

  test("the server holds a query to the profile's memory limit", async () => {
    const open = await newPlace();
    const { graph, Doc } = tenantFeatures();
    const notes = Array.from({ length: 200 }, (_, at) => doc(`${at}`, "acme", 1, `${at}`.repeat(40_000)));
    await (await open({ graph })).write(Doc, notes);
    // Otherwise this process could be the first to pass the limit.
    const memory = vi.spyOn(process.memoryUsage, "rss").mockReturnValue(0);
    onTestFinished(() => memory.mockRestore());
    const store = await open({ graph, profiles: { lean: { maxMemoryBytes: 16_000_000 } }, profile: "lean" });
    expect(await store.hasFeature(Doc)).toBe(true);
    await expectRefusal(store.read(Doc).toArray(), "LIMIT_EXCEEDED", "ClickHouse", "memory");
  });
});
