import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { browse, countOf, labelsOf, sharedVideoStore, textOf, textsOf, visit } from "./browsing.js";

const store = sharedVideoStore();

const ids = (page: Page) => page.locator("tbody td:first-child");
const section = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
const follow = (page: Page, name: string | RegExp) => page.getByRole("link", { name, exact: true }).click();

test("rows are filtered, sorted and paged, and the address shares all three", async () => {
  const { page } = await browse(store(), "#/feature/raw/video");
  await page.getByLabel("Filter").fill("video_id < 'v0060'");
  await page.getByRole("button", { name: "Filter" }).click();
  await textOf(page.getByRole("status")).toContain("1–50 of 59");
  await follow(page, /^video_id/);
  await page.locator("th[aria-sort=ascending] a").click();
  await textOf(ids(page).first()).toBe("v0059");
  await page.getByRole("button", { name: "Next" }).click();
  const rest = [9, 8, 7, 6, 4, 3, 2, 1, 0].map((number) => `v000${number}`);
  await textsOf(ids(page)).toEqual(rest);

  const { page: shared } = await visit(page.url());
  await textsOf(ids(shared)).toEqual(rest);
  expect(await shared.getByLabel("Filter").inputValue()).toBe("video_id < 'v0060'");
  await shared.getByLabel("Deleted").click();
  await textOf(shared.getByRole("status")).toContain("1–50 of 60");
});

test("a stale row opens its explanation, which leads on to the root cause", async () => {
  const { page } = await browse(store(), "#/feature/video/transcript");
  await follow(page, /^Stale 5/);
  await countOf(ids(page)).toBe(5);
  await page.getByRole("cell", { name: "Bloom filters, part 1" }).click();
  await textOf(section(page, "Explanation")).toMatch(/^Stale.*root cause.*take-1.*take-2/);
  await textOf(section(page, "Stored row")).toContain("Welcome back. Today: Bloom filters, part 1.");
  await countOf(section(page, "History").locator("tbody tr")).toBe(2);
  await textOf(section(page, "Across the graph")).toContain("video/summaryNew");
  await section(page, "Explanation").getByRole("link", { name: "raw/video" }).first().click();
  await textOf(page.locator(".back")).toContain("raw/video");
  await textOf(section(page, "History")).toMatch(/take-2.*take-1/);
  await textOf(section(page, "Across the graph")).toContain("speaker/voiceStale");
});

test("a failed sample shows its error", async () => {
  const { page } = await browse(store(), "#/feature/video/transcript?show=failed");
  await follow(page, "v0007");
  await textOf(section(page, "Explanation")).toMatch(/^Failed.*The audio track is truncated/);
});

test("a feature shows its spec, its columns, and the rows of an earlier version", async () => {
  const { page } = await browse(store(), "#/feature/video/transcript?tab=spec");
  await textOf(section(page, "Fields")).toContain(store().graph.fieldVersions("video/transcript").text);
  await textOf(section(page, "Used by")).toContain("text/chunkMany rows per video_id");
  await follow(page, "Columns");
  await textOf(section(page, "Own columns")).toContain("words integer");
  await follow(page, "Versions");
  await page.getByRole("row").filter({ hasNotText: "current" }).getByRole("link").click();
  await textsOf(ids(page)).toEqual(["v0000", "v0001", "v0002", "v0003"]);
  await page.getByText("which is not the current one").waitFor();
});

test("the changes page starts with what the last push changed, and compares any two versions", async () => {
  const { page } = await browse(store(), "#/changes");
  await textOf(section(page, "video/transcript")).toContain("Code version 1 → 2.");
  await textOf(section(page, "text/embedding")).toContain("Inherited Follows video/transcript:text.");
  await textOf(section(page, "speaker/voice").locator("ins")).toBe('["duration > 60"]');
  await labelsOf(page.locator("article.tone-bad")).toEqual(["video/thumbnail"]);
  expect(page.url()).toContain(`to=${store().graph.projectVersion()}`);
  await page.getByLabel("From").selectOption("current");
  await page.getByText("These two versions are the same").waitFor();
});

test("the store page shows parts, merges, caches, workloads and queries", async () => {
  const { page } = await browse(store(), "#/feature/text/chunk");
  await ids(page).first().waitFor();
  await follow(page, "Store");
  await textOf(section(page, "Parts")).toContain("raw__video");
  for (const [tab, name, text] of [
    ["Merges", "Recent merges", "raw__video"],
    ["Caches", "Cache use", "aggregation"],
    ["Workloads", "Workloads", "merges"],
    ["Queries", "Recent queries", "text/chunk"],
  ]) {
    await follow(page, tab);
    await textOf(section(page, name).locator("tbody")).toContain(text);
  }
});

test("the theme follows the system until it is switched, and the choice is kept", async () => {
  const { page } = await browse(store(), "", { browser: { colorScheme: "dark" } });
  const brightness = (selector: string) =>
    page.locator(selector).evaluate((it) => Number(/\d+/.exec(getComputedStyle(it).backgroundColor)));
  const expectTheme = async (theme: string) => {
    for (const selector of ["html", ".top-bar", ".react-flow", "article >> nth=0"]) {
      await expect.poll(async () => ((await brightness(selector)) < 128 ? "dark" : "light")).toBe(theme);
    }
  };
  await expectTheme("dark");
  await page.getByRole("button", { name: "Use the light theme" }).click();
  await expectTheme("light");
  await page.reload();
  await expectTheme("light");
  await page.getByRole("button", { name: "Use the dark theme" }).click();
  await page.emulateMedia({ colorScheme: "light" });
  await expectTheme("light");
});

test("no page is wider than a phone", async () => {
  const { page, server } = await browse(store(), "", { browser: { viewport: { width: 390, height: 780 } } });
  for (const [view, shown] of [
    ["graph?feature=text/chunk", ".inspector"],
    ["feature/raw/video", "table.rows"],
    ["sample/video/transcript?id.video_id=v0002", ".cause"],
    ["changes", ".change"],
    ["store", "progress"],
  ]) {
    await page.goto(`${server.url}#/${view}`);
    await page.locator(shown).first().waitFor();
    const widths = await page.locator("html, main").evaluateAll((all) => all.map((it) => it.scrollWidth));
    expect(widths, view).toEqual([390, 390]);
  }
});
