/** Documents of two tenants. Everything that acme may not see has "secret" in it. */
import { BaseFeature, LineageRelationship, type MetadataStore, materialize, type ProfileSettings } from "metaxy-ts";
import { z } from "zod";
import { defined, type Place, versioned } from "../support/stores.js";

const columns = { id: z.string(), tenant: z.string(), note: z.string(), size: z.int() };

export const tenantFeatures = (codeVersion = "1") =>
  defined(() => {
    const Doc = BaseFeature({ key: "raw/doc", idColumns: ["id"], fields: [{ key: "default", codeVersion }], columns });
    const Page = BaseFeature({
      key: "page",
      idColumns: ["id", "page"],
      deps: [{ feature: Doc, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
      columns: { id: z.string(), page: z.int(), tenant: z.string() },
    });
    return { Doc, Page };
  });

export const doc = (id: string, tenant: string, size = 1, note = id) => versioned({ id, tenant, note, size });

export const onlyOf = (tenant: string): ProfileSettings => ({
  rowFilters: { "raw/doc": { tenant }, page: `tenant = '${tenant}'` },
});
export const PROFILES = { acme: onlyOf("acme"), rival: onlyOf("rival") };

/** A document has `size` pages, and fails if that is 9. */
function paginate(store: MetadataStore) {
  return materialize(store, "page", (batch) =>
    batch.map(({ row }) =>
      row.size === 9
        ? new Error(`cannot read ${row.note}`)
        : Array.from({ length: Number(row.size) }, (_, page) => ({ page, tenant: row.tenant })),
    ),
  );
}

/** acme sees a-plain, a-empty, a-broken and a-joined, which was the rival's. secret-left was acme's once. */
export async function seededTenants(open: Place, { paginated = true } = {}) {
  const features = tenantFeatures();
  const { graph, Doc } = features;
  const admin = await open({ graph });
  const { commit: first } = await admin.write(Doc, [
    ...[doc("a-plain", "acme", 2), doc("a-empty", "acme", 0), doc("a-broken", "acme", 9), doc("a-gone", "acme")],
    ...[doc("secret", "rival", 2), doc("secret-empty", "rival", 0), doc("secret-broken", "rival", 9)],
    ...[doc("secret-gone", "rival"), doc("secret-left", "acme"), doc("a-joined", "rival", 1, "secret")],
  ]);
  await admin.write(Doc, [doc("secret-left", "rival"), doc("a-joined", "acme")]);
  await admin.delete(Doc, { filters: "id LIKE '%gone'" });
  if (paginated) await paginate(admin);
  const under = (settings: ProfileSettings) => open({ graph, profiles: { tested: settings }, profile: "tested" });
  return { ...features, admin, first, under, acme: await open({ graph, profiles: PROFILES, profile: "acme" }) };
}

export const LIVE = ["a-broken", "a-empty", "a-joined", "a-plain"];
