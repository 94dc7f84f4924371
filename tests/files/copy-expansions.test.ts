import { BaseFeature, materialize, readFailures } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { defined, testStore, valuesIn, versioned } from "../support/stores.js";
import { expansionsSuite } from "./expansions-suite.js";

describe("between native stores", () => expansionsSuite(testStore, testStore));

describe("what materialize recorded", () => {
  const graphAt = (codeVersion: string) =>
    defined(() => {
      const Doc = BaseFeature({ key: "doc", idColumns: ["id"] });
      const fields = [{ key: "kept" }, { key: "bumped", codeVersion }];
      return [BaseFeature({ key: "score", idColumns: ["id"], deps: [Doc], fields })];
    }).graph;

  test("comes along, so a field that a later bump leaves alone is reused", async () => {
    const [source, copy] = [await testStore(), await testStore()];
    await graphAt("1").use(async () => {
      await source.write("doc", [versioned({ id: "a" }), versioned({ id: "b" })]);
      const compute = (batch) => batch.map(({ key }) => (key.id === "a" ? { kept: 1 } : new Error("no")));
      await materialize(source, "score", compute, { retries: 0 });
      await copy.copyMetadata(source);
      expect(await valuesIn(readFailures(copy, "score"), "id")).toEqual(["b"]);
    });
    const changed: unknown[] = [];
    const compute = (batch) => batch.map(({ changedFields }) => changed.push(changedFields) && { kept: 1 });
    await graphAt("2").use(() => materialize(copy, "score", compute));
    expect(changed).toEqual([["bumped"], ["kept", "bumped"]]);
  });
});
