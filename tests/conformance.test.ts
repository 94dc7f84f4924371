import { describe } from "vitest";
import { conformanceSuite } from "./support/conformance.js";
import { testStore } from "./support/stores.js";

describe("the native store gives Python Metaxy's answers", () => {
  conformanceSuite((hashAlgorithm) => testStore({ hashAlgorithm }));
});
