import { describe } from "vitest";
import { conformanceSuite } from "../support/conformance.js";
import { clickhouseStore, useClickHouse } from "./servers.js";

describe("a ClickHouse store gives Python Metaxy's answers", () => {
  const local = useClickHouse();
  conformanceSuite((hashAlgorithm) => clickhouseStore(local, { hashAlgorithm }));
});
