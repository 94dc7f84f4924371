import { describe } from "vitest";
import { conformanceSuite } from "../support/conformance.js";
import { clickhouseStore, SHARDS, useClickHouse } from "./servers.js";

describe("a ClickHouse store gives Python Metaxy's answers", () => {
  const local = useClickHouse();
  conformanceSuite((hashAlgorithm) => clickhouseStore(local, { hashAlgorithm }));
});

if (SHARDS === 1) {
  describe("so does a cluster, where rows that belong together are on different shards", () => {
    const local = useClickHouse({ shards: 2 });
    conformanceSuite(
      (hashAlgorithm) => clickhouseStore(local, { hashAlgorithm }),
      /^(aggregation-member|expansion|hard)/,
    );
  });
}
