import { describe } from "vitest";
import { conformanceSuite } from "../support/conformance.js";
import { clickhouseStore, useClickHouse } from "./servers.js";

describe("a cluster gives Python Metaxy's answers where rows that belong together are on different shards", () => {
  const local = useClickHouse({ shards: 2 });
  conformanceSuite(
    (hashAlgorithm) => clickhouseStore(local, { hashAlgorithm }),
    /^(aggregation-member|expansion|hard)/,
  );
});
