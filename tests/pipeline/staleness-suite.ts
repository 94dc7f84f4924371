/** The changes that provenance does not show, and that every store must notice all the same. */
import { BaseFeature, explain, featureStatus, LineageRelationship, materialize, readFailures } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defined, type NewPlace, testStore, valuesIn, versioned } from "../support/stores.js";
import { counts, watched } from "./support.js";

export function teams({ size = "1", idColumns = ["id"] } = {}) {
  return defined(() => {
    const Item = BaseFeature({ key: "item", idColumns, fields: ["name", "weight"] });
    const reading = (field: string) => [{ feature: Item, fields: [field] }];
    const Team = BaseFeature({
      key: "team",
      idColumns: ["team"],
      deps: [{ feature: Item, lineage: LineageRelationship.aggregation({ on: ["team"] }) }],
      fields: [
        { key: "names", deps: reading("name") },
        { key: "size", codeVersion: size, deps: reading("weight") },
      ],
    });
    const fields = [{ key: "text", deps: [{ feature: Team, fields: ["names"] }] }];
    return { Banner: BaseFeature({ key: "banner", idColumns: ["team"], deps: [Team], fields }) };
  });
}

export const item = (id, { team = "red", weight = "1" } = {}) => ({
  id,
  team,
  metaxy_provenance_by_field: { name: "1", weight },
});
export const enrol = (store, ...samples) => materialize(store, "item", null, { samples });
/** Takes over whatever it is told has not changed. */
export const roll = (batch) =>
  batch.map(({ rows, previous, changedFields }) => ({
    names: changedFields.includes("names") ? rows.map(({ id }) => id).join() : previous.names,
  }));
export const paint = (batch) => batch.map(({ row }) => ({ text: row.names }));

const STALE = { stale: 1, computed: 1 };

export function stalenessSuite(newPlace: NewPlace) {
  async function redTeam(options = {}) {
    const place = await newPlace();
    const store = await place({ graph: teams().graph, ...options });
    await enrol(store, item("ann"), item("bob"), item("zed", { team: "blue" }));
    const swap = (id, more = {}) => enrol(store, item("ann"), item(id, more), item("zed", { team: "blue" }));
    return { place, store, swap };
  }

  describe("a member that replaces another of equal version", () => {
    test("makes its group stale for a run, for status and for explain, and then what depends on the group", async () => {
      const { store, swap } = await redTeam();
      await materialize(store, "team", roll);
      await materialize(store, "banner", paint);
      const [fresh] = await store.read("team").toArray();
      expect(fresh.metaxy_data_version_by_field).toEqual(fresh.metaxy_provenance_by_field);

      await swap("cy");
      await using python = await store.resolveUpdate("team");
      expect(await python.stale.count()).toBe(0);
      expect(await featureStatus(store, "team", { sampleKeys: 2 })).toMatchObject({
        status: "needs_update",
        samples: { stale: [{ team: "red" }] },
      });
      expect(await explain(store, "team", { team: "red" })).toMatchObject({
        state: "stale",
        causes: [
          { kind: "member_left", id: { id: "bob" } },
          { kind: "member_joined", id: { id: "cy" } },
        ],
      });
      for (const [id, more] of [["cy"], ["bob"], ["dee", { weight: "2" }]]) {
        await swap(id, more);
        expect(await counts(materialize(store, "team", roll))).toEqual(STALE);
        expect(await counts(materialize(store, "banner", paint))).toEqual(STALE);
        expect(await valuesIn(store.read("banner"), "text")).toEqual([`ann,${id}`, "zed"]);
      }
      expect(await counts(materialize(store, "team", roll))).toEqual({});
    });

    test("is noticed across a bump, which by itself changes nothing downstream", async () => {
      const { place, store, swap } = await redTeam();
      await materialize(store, "team", roll);
      await materialize(store, "banner", paint);
      await swap("cy");
      for (const [size, expected] of [
        ["2", STALE],
        ["3", {}],
      ]) {
        const bumped = await place({ graph: teams({ size }).graph });
        await materialize(bumped, "team", roll);
        expect(await counts(materialize(bumped, "banner", paint))).toEqual(expected);
        expect(await valuesIn(bumped.read("banner"), "text")).toEqual(["ann,cy", "zed"]);
      }
    });

    test("is noticed in a group that was written by hand, which the first run only records", async () => {
      const { store, swap } = await redTeam();
      await using increment = await store.resolveUpdate("team");
      await store.write("team", increment.new.select("team", "metaxy_provenance_by_field"));
      expect((await featureStatus(store, "team")).status).toBe("up_to_date");
      expect(await materialize(store, "team", roll)).toMatchObject({ computed: 0, rows: 0 });
      await swap("cy");
      expect(await counts(materialize(store, "team", roll))).toEqual(STALE);
    });

    test("is noticed after a rebase or a vacuum, and not mistaken for a change of ID columns", async () => {
      const { place, store, swap } = await redTeam();
      await materialize(store, "team", roll);
      await materialize(store, "banner", paint);
      const rebased = await place({ graph: teams({ size: "2" }).graph });
      await rebased.rebaseStored("team", { fromFeatureVersion: store.graph.featureVersion("team") });
      await swap("cy");
      expect((await featureStatus(rebased, "team")).counts.stale).toBe(2);

      const bumped = await place({ graph: teams({ size: "3" }).graph });
      await bumped.vacuum({ olderThanMs: 0, oldFeatureVersions: true });
      await materialize(bumped, "team", roll);
      expect(await counts(materialize(bumped, "banner", paint))).toEqual(STALE);
      const renumbered = await place({ graph: teams({ size: "3", idColumns: ["id", "team"] }).graph });
      expect(await counts(materialize(renumbered, "team", roll))).toEqual({});
    });

    test.for(["fallback", "copy"])("reaches downstream when its group's earlier row came by a %s", async (way) => {
      const { store } = await redTeam();
      await materialize(store, "team", roll);
      const other = await testStore({ graph: store.graph, fallbackStores: way === "copy" ? [] : [store] });
      const last = way === "copy" ? store : other;
      await materialize(last, "banner", paint);
      await enrol(other, item("ann"), item("cy"), item("zed", { team: "blue" }));
      await materialize(other, "team", roll);
      if (way === "copy") {
        await enrol(store, item("ann"), item("cy"), item("zed", { team: "blue" }));
        await store.copyMetadata(other, { features: ["team"] });
        expect(await counts(materialize(store, "team", roll))).toEqual(STALE);
      }
      await materialize(last, "banner", paint);
      expect(await valuesIn(last.read("banner"), "text")).toEqual(["ann,cy", "zed"]);
      expect(await counts(materialize(last, "team", roll))).toEqual({});
    });

    test("ends its group's failure", async () => {
      const { store, swap } = await redTeam();
      const picky = (batch) => roll(batch).map((it) => (it.names.includes("bob") ? new Error("not bob") : it));
      await materialize(store, "team", picky, { retries: 0 });
      expect(await counts(materialize(store, "team", picky))).toEqual({ new: 1, skipped: 1 });
      await swap("cy");
      expect(await readFailures(store, "team").count()).toBe(0);
      expect(await counts(materialize(store, "team", picky))).toEqual({ new: 1, computed: 1 });
    });

    test("is told by IDs of any type, and the record holds in another kind of store", async () => {
      const ids = {
        text: "é|b",
        n: -3,
        big: 2n ** 60n,
        x: 0.5,
        at: new Date(1001),
        on: true,
        raw: Uint8Array.of(0, 255),
      };
      const others = {
        text: "é|c",
        n: 3,
        big: 2n ** 60n + 1n,
        x: 1e21,
        at: new Date(1002),
        on: false,
        raw: Uint8Array.of(0),
      };
      const { graph } = teams({ idColumns: Object.keys(ids) });
      const [store, native] = [await (await newPlace())({ graph }), await testStore({ graph })];
      await enrol(native, { ...item("ann"), ...ids });
      await materialize(native, "team", roll);
      await store.copyMetadata(native);
      expect(await counts(materialize(store, "team", roll))).toEqual({});
      for (const name of Object.keys(ids)) {
        await enrol(store, { ...item("ann"), ...ids, [name]: others[name] });
        expect((await featureStatus(store, "team")).counts.stale, name).toBe(1);
      }
    });
  });

  describe("a listed column that changes while its sample's version does not", () => {
    async function shop() {
      const features = defined(() => {
        const columns = {
          id: z.string(),
          title: z.string(),
          tags: z.array(z.string()).optional(),
          seen: z.number().default(() => Math.random()),
          size: z.int().optional(),
        };
        const Doc = BaseFeature({ key: "doc", idColumns: ["id"], columns });
        return { Note: BaseFeature({ key: "note", idColumns: ["id"], deps: [Doc] }) };
      });
      const store = await (await newPlace())({ graph: features.graph });
      const list = (compute, ...docs) =>
        materialize(store, "doc", compute, { samples: docs.map((it) => versioned(it)) });
      return { store, list, titles: () => valuesIn(store.read("doc"), "title") };
    }

    test("is stored without compute, keeps the other columns and makes nothing stale", async () => {
      const { store, list } = await shop();
      const compute = watched((batch) => batch.map(({ row }) => ({ ...row, size: 7 })));
      const other = { id: "b", title: "Same", tags: ["x"] };
      await list(compute, { id: "a", title: "Old", tags: ["x"] }, other);
      await materialize(store, "note", (batch) => batch.map(() => ({})));
      const [before] = await store.read("doc", { filters: { id: "a" } }).toArray();

      expect(await list(compute, { id: "a", title: "New" }, other)).toMatchObject({ stale: 0, computed: 0, rows: 1 });
      const [after] = await store.read("doc", { filters: { id: "a" } }).toArray();
      expect(after).toEqual({ ...before, title: "New", tags: null, metaxy_updated_at: after.metaxy_updated_at });
      expect((await list(compute, { id: "a", title: "New" }, other)).rows).toBe(0);
      expect(compute.ids()).toEqual(["a", "b"]);
      expect((await featureStatus(store, "note")).status).toBe("up_to_date");
    });

    test("does not replace a result of compute, or a row that is newer than the listing", async () => {
      const { store, list, titles } = await shop();
      const shout = (batch) => batch.map(({ row }) => ({ title: row.title.toUpperCase() }));
      await list(shout, { id: "a", title: "quiet" });
      expect((await list(shout, { id: "a", title: "quiet", tags: ["x"] })).rows).toBe(1);
      expect(await titles()).toEqual(["QUIET"]);

      async function samples() {
        await list(null, { id: "a", title: "newest" });
        return [versioned({ id: "a", title: "older" })];
      }
      await materialize(store, "doc", null, { samples });
      expect(await titles()).toEqual(["newest"]);
    });

    test("leaves a column that compute fills in, also after a narrowed run without compute", async () => {
      const { store, list } = await shop();
      const fill = (batch) => batch.map(({ row }) => ({ size: row.size ?? 7 }));
      const docs = [
        { id: "a", title: "A" },
        { id: "b", title: "B", size: 1 },
      ];
      await list(fill, docs[0]);
      await list(fill, ...docs);
      await materialize(store, "doc", null, { samples: docs.map((it) => versioned(it)), targetFilters: { id: "b" } });
      await list(fill, ...docs);
      expect(await valuesIn(store.read("doc"), "size")).toEqual([1, 7]);
    });

    test("may be its data version, which does reach downstream", async () => {
      const { store, list } = await shop();
      const doc = (version) => ({ id: "a", title: "Same", metaxy_data_version_by_field: { default: version } });
      const note = () => counts(materialize(store, "note", (batch) => batch.map(() => ({}))));
      await list(null, doc("x"));
      await note();
      await list(null, doc("y"));
      expect(await note()).toEqual(STALE);
      expect((await list(null, doc("y"))).rows).toBe(0);
    });
  });
}
