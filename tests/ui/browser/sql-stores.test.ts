import type { StoreOptions } from "metaxy-ts";
import { describe, expect, onTestFinished, test } from "vitest";
import { useClickHouse } from "../../clickhouse/servers.js";
import { duckdbFile } from "../../support/duckdb.js";
import { videoStore } from "../support/video-project.js";
import { browse, textOf, textsOf } from "./browsing.js";

describe("every page works", () => {
  const clickhouse = useClickHouse();

  const PLACES: Record<string, () => Promise<StoreOptions>> = {
    duckdb: async () => ({ type: "duckdb", database: duckdbFile() }),
    clickhouse: async () => ({ type: "clickhouse", connectionString: await clickhouse.createDatabase() }),
  };

  test.each(Object.keys(PLACES))("on a %s store", async (type) => {
    const store = await videoStore(await PLACES[type](), 60);
    onTestFinished(() => store.close());
    const { page, server } = await browse(store);
    await textOf(page.getByRole("article", { name: "video/transcript" })).toContain(
      "59 rows4 new5 stale1 orphaned1 failed",
    );
    await textsOf(page.locator(".chip")).toEqual([
      "Has failures 1",
      "Needs update 1",
      "Waiting 2",
      "Not written 1",
      "Up to date 2",
      "Root 1",
    ]);

    for (const [view, place, expected] of [
      [
        "feature/raw/video?sort=video_id&descending=true&page=2&filter=duration>0",
        "td.id",
        /^v0012\n.*v0006\nv0004\n.*v0000$/s,
      ],
      ["feature/video/transcript?show=stale", "td.id", /^v0000\nv0001\nv0002\nv0003\nv0004$/],
      ["feature/video/transcript?show=failed", "tbody", /v0007.*truncated/],
      ["feature/video/transcript?tab=columns", "tbody", /words integer/],
      ["feature/video/transcript?tab=versions", "tbody td.number", /^59\n4$/],
      ["sample/video/transcript?id.video_id=v0002", "main", /Stale.*root cause.*take-1.*take-2.*video\/summaryNew/],
      ["changes", ".change", /Code version 1 → 2/],
      ["store", "main", new RegExp(`${type}.*only for a native store`)],
    ] as const) {
      await page.goto(`${server.url}#/${view}`);
      await textOf(page.locator(place), view).toMatch(expected);
      expect(await page.getByRole("alert").count(), view).toBe(0);
    }
  });
});
