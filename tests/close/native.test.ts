import { pushedGraph } from "metaxy-ts";
import { expect, test } from "vitest";
import { folderWith, spec } from "../project/support.js";
import { testStore } from "../support/stores.js";
import { closeSuite } from "./suite.js";

// In memory, because closing such a store also removes its files.
closeSuite(() => testStore);

test("a push, and the reading of one, run to their end", async () => {
  const toml = 'project = "p"\nstores.dev = { type = "native", config = { path = "store" } }';
  const project = await folderWith({ "metaxy.toml": toml }).init({}, [spec("root")]);
  const first = await project.openStore(undefined, { mode: "w" });
  const [pushed] = await Promise.all([project.push({ store: first }), first.close()]);
  expect(pushed.updatedFeatures).toEqual(["root"]);
  const second = await project.openStore();
  const [graph] = await Promise.all([pushedGraph(second, "latest"), second.close()]);
  expect(graph.listFeatures()).toEqual(["root"]);
});
