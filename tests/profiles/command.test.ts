import { expect, test } from "vitest";
import { CONFIG, seededVideos } from "../cli/videos.js";

const { copy } = seededVideos();
const PROFILED = CONFIG.replace(
  "workloads = { slow = {} }",
  `workloads = { slow = {} }, profiles = { pets = { workload = "slow", max_result_rows = 5, quota = { max_queries = 9, interval_ms = 1000 }, row_filters = { "raw/video" = "title = 'Cats'" } } }`,
);

test("--profile applies a profile of the store's config", async () => {
  const project = copy({ "metaxy.toml": PROFILED });
  const read = await project.ok("--profile pets metadata read raw/video -c id -f json");
  expect(read.json()).toEqual([{ id: "v1" }]);
  const refusals = {
    "push --profile pets": 'the profile "pets" is read-only',
    "metadata read raw/video --profile pets --workload default": 'it runs everything under "slow"',
    "metadata read raw/video --profile pets --store spare": 'The store "spare" has no profile "pets"',
  };
  for (const [command, message] of Object.entries(refusals)) {
    expect(await project.run(command)).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining(message) });
  }
});
