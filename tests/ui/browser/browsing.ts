/** Real Chromium, pointed at real servers. Every test also checks that the page stayed within its own origin. */
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import type { MetadataStore } from "metaxy-ts";
import { type Browser, type BrowserContextOptions, chromium, type Locator } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { serveUi, type UiOptions } from "../../../integrations/ui/server.js";
import { videoStore } from "../support/video-project.js";

let browser: Browser;

beforeAll(async () => {
  const name = process.env.CHROMIUM || "chromium";
  const executablePath = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => resolve(folder, name))
    .find(existsSync);
  if (!executablePath) {
    throw new Error(`Cannot find ${name}. Run \`apt-get install chromium\`, or set CHROMIUM to a browser.`);
  }
  browser = await chromium.launch({ executablePath });
});
afterAll(() => browser?.close());

export async function visit(url: string, options: BrowserContextOptions = {}) {
  const context = await browser.newContext({ viewport: { width: 1440, height: 860 }, ...options });
  context.setDefaultTimeout(120_000);
  const faults: string[] = [];
  context.on("weberror", (error) => faults.push(String(error.error())));
  context.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(`It asked for ${request.url()}`);
  });
  // The browser also logs each refused request, which some tests make on purpose.
  context.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
      faults.push(message.text());
  });
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  const page = await context.newPage();
  await page.goto(url);
  return { page, faults };
}

/** Serves the store until the test ends, and opens one of its views. */
export async function browse(
  store: MetadataStore,
  view = "",
  options: UiOptions & { browser?: BrowserContextOptions } = {},
) {
  const server = await serveUi(store, options);
  onTestFinished(() => server.close());
  return { server, ...(await visit(server.url + view, options.browser)) };
}

/** One store of the video project for all the tests of a file. */
export function sharedVideoStore() {
  const folder = mkdtempSync(join(tmpdir(), "metaxy-ui-"));
  let store: MetadataStore;
  beforeAll(async () => {
    store = await videoStore({ type: "native", path: folder });
  });
  afterAll(async () => {
    await store?.close();
    rmSync(folder, { recursive: true, force: true });
  });
  return () => store;
}

/** Assertions on what is shown, which wait until it is. */
export const textOf = (locator: Locator, message?: string) =>
  expect.poll(async () => (await locator.allTextContents()).join("\n"), { message });
export const textsOf = (locator: Locator) => expect.poll(() => locator.allTextContents());
export const countOf = (locator: Locator) => expect.poll(() => locator.count());
export const labelsOf = (locator: Locator) =>
  expect.poll(() => locator.evaluateAll((all) => all.map((it) => it.ariaLabel).sort()));
