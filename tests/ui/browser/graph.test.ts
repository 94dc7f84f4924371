import { FeatureGraph, FeatureSpec } from "metaxy-ts";
import type { Page } from "playwright-core";
import { describe, expect, test } from "vitest";
import { testStore } from "../../support/stores.js";
import { largeGraph } from "../support/large-project.js";
import { browse, countOf, labelsOf, sharedVideoStore, textOf, textsOf, visit } from "./browsing.js";

const store = sharedVideoStore();

const card = (page: Page, key: string) => page.getByRole("article", { name: key, exact: true });
const litFields = (page: Page, role: string) => page.locator(`.card-fields [data-role=${role}]`);
const listed = (page: Page) => page.getByRole("list", { name: "Features" }).locator("a > span:last-of-type");
const focusedCard = (page: Page) =>
  expect.poll(() => page.evaluate(() => document.activeElement?.closest("article")?.ariaLabel));

function boxesOf(page: Page) {
  return page
    .locator("article")
    .evaluateAll((cards) => Object.fromEntries(cards.map((it) => [it.ariaLabel, it.getBoundingClientRect().toJSON()])));
}

async function expectTidyLayout(page: Page, graph: FeatureGraph) {
  const boxes = await boxesOf(page);
  const keys = Object.keys(boxes);
  const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  expect(keys.filter((key) => keys.some((other) => other !== key && overlap(boxes[key], boxes[other])))).toEqual([]);
  const isAfterItsDeps = (key) => graph.get(key).spec.deps.every((dep) => boxes[dep.feature].right < boxes[key].left);
  expect(keys.filter((key) => !isAfterItsDeps(key))).toEqual([]);
}

/** The cards that lie whole within the canvas, large enough to read. */
async function legibleCards(page: Page) {
  const canvas = await page.locator(".canvas").evaluate((it) => it.getBoundingClientRect().toJSON());
  return Object.entries<DOMRect>(await boxesOf(page))
    .filter(
      ([, it]) =>
        it.left >= canvas.left &&
        it.right <= canvas.right &&
        it.top >= canvas.top &&
        it.bottom <= canvas.bottom &&
        it.width > 100,
    )
    .map(([key]) => key);
}

test("the graph is laid out from left to right, with each feature's status and counts", async () => {
  const { page } = await browse(store());
  await textOf(card(page, "video/transcript")).toContain("119 rows4 new5 stale1 orphaned1 failed");
  await textOf(card(page, "scene/slide")).toContain("Up to date366 rows");
  await textOf(card(page, "raw/video")).toContain("Root122 rows");
  await card(page, "video/summary").getByRole("img", { name: "Not written" }).waitFor();
  await expect.poll(() => legibleCards(page)).toHaveLength(8);
  await expectTidyLayout(page, store().graph);
  await textsOf(page.locator(".cardinality")).toEqual(expect.arrayContaining(["1:N", "N:1"]));
});

test("choosing a field lights up exactly its lineage, and the address shares that", async () => {
  const { page } = await browse(store());
  await card(page, "video/transcript").getByRole("link", { name: "video/transcript:text" }).click();
  for (const shown of [page, (await visit(page.url())).page]) {
    await labelsOf(litFields(shown, "chosen")).toEqual(["video/transcript:text"]);
    await labelsOf(litFields(shown, "upstream")).toEqual(["raw/video:audio"]);
    await labelsOf(litFields(shown, "downstream")).toEqual([
      "text/chunk:text",
      "text/embedding:vector",
      "video/summary:abstract",
    ]);
    await labelsOf(shown.locator("article[data-role=aside]")).toEqual(["scene/slide", "speaker/voice", "video/scene"]);
    await countOf(shown.locator(".wires .lit")).toBe(4);
  }
  await page.getByLabel("Hide the rest").click();
  await countOf(page.locator("article")).toBe(5);
  await page.goBack();
  await page.goBack();
  await countOf(page.locator("article:not([data-role])")).toBe(8);
});

test("the list narrows by status and by name, and finds fields", async () => {
  const { page } = await browse(store());
  await page.getByRole("button", { name: "has failures" }).click();
  await textsOf(listed(page)).toEqual(["video/transcript"]);
  await page.getByRole("searchbox").fill("voiceprint");
  await page.getByRole("link", { name: "Show all" }).click();
  await countOf(listed(page)).toBe(8);
  await page.getByRole("searchbox").fill("VoicePrint");
  await page.keyboard.press("Enter");
  await labelsOf(litFields(page, "chosen")).toEqual(["speaker/voice:voiceprint"]);
});

test("the keyboard alone leads from the graph to a sample's explanation", async () => {
  const { page } = await browse(store());
  const press = async (...keys: string[]) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await countOf(page.locator("article")).toBe(8);
  await press("/", "ArrowDown", "Tab");
  await focusedCard(page).toBe("raw/video");
  await press("ArrowRight");
  const first = await page.evaluate(() => document.activeElement?.closest("article")?.ariaLabel);
  expect(store().graph.get(first).spec.deps[0].feature).toBe("raw/video");
  await press("ArrowLeft", "Tab", "Enter");
  await labelsOf(litFields(page, "chosen")).toEqual(["raw/video:audio"]);
  await press("o");
  await textOf(page.getByRole("status")).toContain("1–50 of 122");
  await press("]");
  await textOf(page.getByRole("status")).toContain("51–100 of 122");
  await press("/");
  await page.keyboard.type("speaker_id = 's3' AND video_id < 'v0010'");
  await press("Enter");
  await countOf(page.locator("tbody tr")).toBe(1);
  while (!(await page.evaluate(() => document.activeElement?.closest("tbody") !== null))) await press("Tab");
  await press("Enter");
  await textOf(page.locator("h1")).toBe("video_id v0003");
  await press("?");
  await page.getByRole("dialog", { name: "Keyboard shortcuts" }).waitFor();
  await press("Escape", "s");
  await textOf(page.locator("h1")).toBe("Store dev");
});

test("names that JavaScript's objects have too are ordinary names", async () => {
  const graph = new FeatureGraph()
    .add(new FeatureSpec({ key: "constructor", idColumns: ["id"], fields: ["constructor"] }))
    .add(new FeatureSpec({ key: "prototype", idColumns: ["id"], deps: ["constructor"] }));
  const { page } = await browse(await testStore({ graph }), "#/graph?feature=prototype&field=default");
  await labelsOf(litFields(page, "upstream")).toEqual(["constructor:constructor"]);
  await expectTidyLayout(page, graph);
});

describe("with 300 features", () => {
  test("every one is laid out and gets its status, and a search leads to a lineage that can be read", async () => {
    const graph = largeGraph();
    const { page } = await browse(await testStore({ graph }));
    await countOf(page.locator("article")).toBe(300);
    await expectTidyLayout(page, graph);
    await expect.poll(async () => (await legibleCards(page)).length).toBeGreaterThan(5);
    await textsOf(page.locator(".chip")).toEqual(["Not written 300"]);

    await page.getByRole("searchbox").fill("geo/label_7");
    await page.keyboard.press("Enter");
    const lineage = [
      "geo/raw",
      "geo/split_1",
      "geo/score_3",
      "geo/label_7",
      ...graph.getDownstreamFeatures(["geo/label_7"]),
    ];
    await expect.poll(async () => (await legibleCards(page)).sort()).toEqual(lineage.sort());

    await page.getByLabel("Hide the rest").click();
    await countOf(page.locator("article")).toBe(300);
    await expect.poll(() => legibleCards(page)).toContain("geo/label_7");

    await page.getByLabel("Group").selectOption("geo");
    const members = graph.topologicalSort().filter((key) => key.startsWith("geo/"));
    await textsOf(listed(page)).toEqual(members.sort(new Intl.Collator("en", { numeric: true }).compare));
    const borrowed = ["fraud/score_3", "fraud/embed_9", "fraud/clean_15", "fraud/split_21"];
    await labelsOf(page.locator("article")).toEqual([...members, ...borrowed].sort());
  });
});
