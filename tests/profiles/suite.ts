/** What a profile guarantees on every kind of store. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { explain, explainAllFeatures, featureStatus, impact, purge, readFailures } from "metaxy-ts";
import { expect, test } from "vitest";
import { expectRefusal, type NewPlace, temporaryFolder, testStore, valuesIn } from "../support/stores.js";
import { doc, LIVE, PROFILES, seededTenants, tenantFeatures } from "./tenants.js";

const expectNoSecret = (value: unknown) => expect(inspect(value, { depth: null })).not.toContain("secret");
const ENDLESS = "SELECT count(*) FROM range(1000000000000000) t(n) WHERE hash(n) = 1";

export function profileSuite(newPlace: NewPlace) {
  test("a row filter holds for reads, with every history option, and for SQL, aggregates and views", async () => {
    const open = await newPlace();
    const { Doc, admin, acme, first } = await seededTenants(open, { paginated: false });
    const ids = (settings = {}) => valuesIn(acme.read(Doc, settings), "id");
    expect(await ids()).toEqual(LIVE);
    expect(await ids({ filters: "tenant = 'rival' OR size * 2 >= 0" })).toEqual(LIVE);
    expect(await ids({ filters: { id: "secret-left" } })).toEqual([]);
    expect(await ids({ includeSoftDeleted: true })).toEqual([...LIVE, "a-gone"].sort());
    expect(await ids({ withSampleHistory: true })).toEqual([...LIVE, "a-gone"].sort());
    expect(await ids({ asOf: first })).toEqual(["a-broken", "a-empty", "a-gone", "a-plain"]);
    expect(await acme.read(Doc, { columns: ["note"] }).count()).toBe(4);

    expect(await valuesIn(acme.sql("SELECT a.id FROM raw__doc a JOIN raw__doc b USING (note)"), "id")).toEqual(LIVE);
    const totals = { groupBy: ["tenant"], metrics: { size: "sum(size)" } };
    expect(await acme.aggregate(Doc, totals).toArray()).toEqual([{ tenant: "acme", size: 12 }]);
    await acme.defineView({ name: "totals", from: Doc, ...totals });
    expect(await acme.sql("FROM totals").toArray()).toEqual([{ tenant: "acme", size: 12 }]);

    // A condition that fails on a hidden row would tell of it.
    for (const column of ["id", "note"]) {
      const probe = `SELECT id FROM raw__doc WHERE CAST(CASE WHEN ${column} LIKE 'secret%' THEN ${column} ELSE '1' END AS INT) = 1`;
      await expectRefusal(admin.sql(probe).toArray(), "QUERY_FAILED");
      expect(await valuesIn(acme.sql(probe), "id")).toEqual(LIVE);
    }

    // At the next feature version a-plain is the rival's, so only a read of the earlier version itself shows it.
    const next = tenantFeatures("2");
    await (await open({ graph: next.graph })).write(next.Doc, [doc("a-plain", "rival", 1, "secret")]);
    const others = LIVE.filter((id) => id !== "a-plain");
    expect(await ids({ withFeatureHistory: true })).toEqual(others);
    expect(await ids({ withFeatureHistory: true, withSampleHistory: true })).toEqual([...others, "a-gone"].sort());
    expect(await ids({ featureVersion: next.graph.featureVersion(next.Doc) })).toEqual([]);
  });

  test("a row filter holds for copies, resolves, status, failures, explain and impact, and refuses what takes every row", async () => {
    const open = await newPlace();
    const { graph, Doc, Page, admin, acme } = await seededTenants(open);
    const copy = await testStore({ graph });
    await copy.copyMetadata(acme, { withSampleHistory: true });
    expectNoSecret(await copy.read(Doc, { withSampleHistory: true, includeSoftDeleted: true }).toArray());
    expect(await valuesIn(copy.read("page"), "id")).toEqual(["a-joined", "a-plain", "a-plain"]);
    const { new: fresh, orphaned } = await copy.resolveUpdate("page");
    expect([await valuesIn(fresh, "id"), await orphaned.count()]).toEqual([["a-broken"], 0]);

    await admin.write(Doc, [doc("a-new", "acme"), doc("secret-new", "rival")]);
    const increment = await acme.resolveUpdate(Page);
    expect(await valuesIn(increment.new, "id")).toEqual(["a-broken", "a-new"]);
    expect([await increment.stale.count(), await increment.orphaned.count()]).toEqual([0, 0]);
    const listed = await acme.resolveUpdate(Doc, { samples: [doc("secret", "rival")] });
    expect([await listed.new.count(), await valuesIn(listed.orphaned, "id")]).toEqual([1, [...LIVE, "a-new"].sort()]);

    const status = await featureStatus(acme, Page, { sampleKeys: 9 });
    expect(status).toMatchObject({ storeRows: 3, failed: 1, counts: { new: 2, stale: 0, orphaned: 0 } });
    expectNoSecret(status);
    expect(await valuesIn(readFailures(admin, Page), "id")).toEqual(["a-broken", "secret-broken"]);
    expect(await valuesIn(readFailures(acme, Page), "id")).toEqual(["a-broken"]);

    expect((await explain(acme, Page, { id: "a-empty" })).state).toBe("up_to_date");
    expectNoSecret(await explain(acme, Doc, { id: "a-joined" }));
    for (const id of ["secret-left", "secret-empty"]) {
      await expectRefusal(explain(acme, Page, { id }), "SAMPLE_NOT_FOUND");
    }
    await expectRefusal(explainAllFeatures(acme, { id: "secret-left" }), "SAMPLE_NOT_FOUND");
    const bumped = await open({ graph: tenantFeatures("2").graph, profiles: PROFILES, profile: "acme" });
    expect((await impact(bumped)).features.find((it) => it.feature === "raw/doc")?.samples).toBe(5);

    const folder = join(temporaryFolder(), "backup");
    await expectRefusal(acme.backup(folder), "NOT_ALLOWED", '"acme"');
    expect(existsSync(folder)).toBe(false);
    await expectRefusal(acme.check(), "NOT_ALLOWED");
    await expectRefusal(acme.read(Doc).explain(), "NOT_ALLOWED");
    await expectRefusal(purge(acme, Doc, { filters: { id: "secret" }, dryRun: true }), "NOT_ALLOWED");
    await expectRefusal(acme.write(Doc, [doc("a-more", "acme")]), "READ_ONLY", 'the profile "acme" is read-only');
    await expectRefusal(acme.delete(Doc, { filters: [] }), "READ_ONLY");
  });

  test("limits on result rows, time and queries hold, and the store works on afterwards", async () => {
    const open = await newPlace();
    const { graph, Doc, Page } = tenantFeatures();
    const profiles = {
      small: { maxResultRows: 2 },
      brief: { maxTimeMs: 50 },
      rationed: { quota: { maxQueries: 2, intervalMs: 1e9 } },
    };
    const small = await open({ graph, profiles, profile: "small" });
    await small.write(Doc, [doc("a", "acme"), doc("b", "acme"), doc("c", "acme")]);
    const file = join(temporaryFolder(), "rows.parquet");
    const { new: fresh } = await small.resolveUpdate(Page);
    for (const frame of [small.read(Doc), small.sql("FROM raw__doc"), fresh]) {
      await expectRefusal(frame.toArray(), "LIMIT_EXCEEDED", "more than 2 rows", '"small"');
      await expectRefusal(frame.writeParquet(file), "LIMIT_EXCEEDED");
      expect([await frame.count(), (await frame.limit(2).toArray()).length]).toEqual([3, 2]);
    }
    expect(existsSync(file)).toBe(false);
    expect(await small.read(Doc).limit(2).writeParquet(file)).toBe(2);
    const ordered = await small.sql("SELECT id FROM raw__doc WHERE id > 'a' ORDER BY id DESC").toArray();
    expect(ordered).toEqual([{ id: "c" }, { id: "b" }]);

    const brief = await open({ graph, profiles, profile: "brief" });
    await expectRefusal(brief.sql(ENDLESS).toArray(), "LIMIT_EXCEEDED", "more than 50 ms", '"brief"');

    const rationed = () => open({ graph, profiles, profile: "rationed" });
    const store = await rationed();
    expect([await store.read(Doc).count(), await store.sql("FROM raw__doc").count()]).toEqual([3, 3]);
    await expectRefusal(store.read(Doc).count(), "QUOTA_EXCEEDED", '"rationed"', "again in");
    await expectRefusal((await rationed()).resolveUpdate(Page), "QUOTA_EXCEEDED");
    expect(await small.read(Doc).count()).toBe(3);
  });
}
