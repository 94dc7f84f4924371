import { readFileSync, writeFileSync } from "node:fs";
import { BaseFeature, FeatureGraph, loadConfig, type MetadataStore, openStore, scanFile } from "metaxy-ts";
import { afterAll, beforeAll, describe, expect } from "vitest";
import { z } from "zod";
import { readLock } from "../../src/project/sharing/lock-file.js";
import { defined, versioned } from "../support/stores.js";
import { damaged, encoded, fileFolder, fuzz } from "./fuzz.js";

const pathOf = fileFolder();

function saved(name: string, content: string | Uint8Array) {
  writeFileSync(pathOf(name), content);
  return pathOf(name);
}

const { graph, Item } = defined(() => ({
  Item: BaseFeature({
    key: "item",
    idColumns: ["id"],
    columns: {
      id: z.string(),
      n: z.int().nullable(),
      x: z.number(),
      at: z.date(),
      ok: z.boolean(),
      tags: z.array(z.string()),
      extra: z.json(),
    },
  }),
}));
const ROW = { id: "a", n: 1, x: 1.5, at: new Date("2026-03-14"), ok: true, tags: ["t"], extra: { a: [1] } };

describe("with a store", () => {
  let store: MetadataStore;
  beforeAll(async () => {
    store = await openStore({ type: "native", path: ":memory:", graph });
    await store.write(Item, [versioned(ROW)]);
  });
  afterAll(() => store.close());

  const filters = damaged(
    [
      "id = 'it''s' OR NOT (n BETWEEN 1 AND 5)",
      `"x" * 2 + n % 3 >= -1.5e3 AND ok IS NOT TRUE`,
      "at < TIMESTAMP '2026-03-14 12:00:00' AND at > DATE '2026-01-31'",
      "id NOT IN ('a', 'b', NULL) AND id ILIKE '%a_' AND tags IS NULL",
      "metaxy_provenance_by_field.default <> '1'",
    ],
    [
      "(",
      ")",
      ",",
      " NOT ",
      " AND ok",
      " OR ",
      " IN ",
      " IS ",
      " NULL ",
      " + 1",
      " / ",
      "=",
      " n ",
      " at ",
      ".a",
      "--",
      ";",
    ],
  );
  // An overflow in a user's arithmetic is QUERY_FAILED.
  const filterCodes = ["INVALID_FILTER", "UNKNOWN_COLUMN", "QUERY_FAILED"] as const;
  fuzz("filters", { inputs: filters, runs: 400, codes: filterCodes }, async (filters) => {
    const count = await store
      .read(Item, { filters })
      .count()
      .catch((error) => {
        if (error.code === "QUERY_FAILED") expect(error.message).toMatch(/overflow|out of range/i);
        throw error;
      });
    expect(count).toBeLessThanOrEqual(1);
  });

  const rowCodes = [
    "INVALID_FILE",
    "AMBIGUOUS_FILE",
    "INVALID_ROW",
    "PRECISION_LOSS",
    "SCHEMA_MISMATCH",
    "LIMIT_EXCEEDED",
  ] as const;
  const versionFrom = { default: "x" };
  const tables = damaged(
    [
      'id,n,x,at,ok,tags,extra,more\n007,1,1.5,2026-03-14T09:30:00Z,true,"[""a""]",{},b\n008,,2,14 Mar 2026,no,[],7,\n',
      "Title\r\n\r\nID;N;X;At;Ok;Tags;Extra\r\na;1.200;1,5;14.03.2026 09:30;WAHR;[];word\r\n",
    ],
    [
      ",",
      ";",
      "|",
      '""',
      "[",
      "{",
      '{"a":',
      "/",
      ":",
      "e",
      "sep=",
      "Total",
      "\n\n",
      "\n1,2",
      ",id",
      ",metaxy_created_at",
    ],
    500,
  );
  const objects = damaged(
    [JSON.stringify([ROW, { ...ROW, id: "b", more: { a: [1] } }], null, 1), `${JSON.stringify(ROW)}\n`.repeat(2)],
    [",", ":", "[", "]", "{", "}", '{"a":', '"a":1,', "null", "//", "\\u0000", "\\ud800", '"metaxy_deleted_at":1,'],
  );
  for (const [name, texts] of Object.entries({ "a.csv": tables, "a.json": objects })) {
    fuzz(`importing ${name}`, { inputs: encoded(texts), runs: 40, codes: rowCodes }, (content) =>
      store.importFile(Item, saved(name, content), { versionFrom, dryRun: true }),
    );
    fuzz(`scanning ${name} with no schema`, { inputs: encoded(texts), runs: 50, codes: rowCodes }, (content) =>
      scanFile(saved(name, content)).toArray(),
    );
  }
});

const TOML_WORDS = [
  "=",
  "[",
  "]",
  "{",
  "}",
  ",",
  "#",
  "a.",
  '"""',
  "[[",
  "{a=",
  "true",
  "nan",
  "2026-03-14",
  "\n[a]\n",
];

const CONFIG = `project = "media"
entrypoints = ["features/*.ts"]
hash_truncation_length = 16
extra_features = [{ projects = ["audio"] }]
[stores.dev]
type = "native"
config = { path = '\${DATA:-data}', fallback_stores = ["prod"], workloads.all.max_requests = 4 }
[stores.prod]
type = "clickhouse"
config.connection_string = "clickhouse://ann:\${PASSWORD}@127.0.0.1/db"
[ext.typescript]
metaxy_lock_path = "web.lock"
`;
const DOTENV = `export PASSWORD="a b" # c\nDATA=\${PASSWORD}/x\nMETAXY_STORES__DEV__CONFIG={"path": "p"}\nMETAXY_SYNC=no\n`;

async function readConfig(toml: string | Uint8Array, dotenv: string | Uint8Array) {
  saved(".env", dotenv);
  const config = await loadConfig({
    configFile: saved("metaxy.toml", toml),
    cwd: pathOf("."),
    env: {},
    onWarning() {},
  });
  return [config.toToml(), JSON.stringify(config), config.describeStores()];
}

const configs = damaged([CONFIG], [...TOML_WORDS, "${", `\${A}`, "\nextend = 'metaxy.toml'\n", "://", "password="]);
fuzz("metaxy.toml", { inputs: encoded(configs), runs: 400, codes: ["INVALID_CONFIG"] }, (toml) =>
  readConfig(toml, DOTENV),
);

const dotenvs = damaged(
  [DOTENV],
  ["=", "#", "`", "${", `\${DATA}`, "__", "__A", "[", '{"a":', "null", "\nMETAXY_STORES="],
);
fuzz(".env", { inputs: encoded(dotenvs), runs: 300, codes: ["INVALID_CONFIG"] }, (dotenv) =>
  readConfig(CONFIG, dotenv),
);

const locks = damaged(
  [readFileSync(new URL("../fixtures/python-lock/metaxy.lock", import.meta.url), "utf8")],
  TOML_WORDS,
);
fuzz("metaxy.lock", { inputs: encoded(locks), runs: 300, codes: ["INVALID_LOCK_FILE"] }, (content) => {
  for (const { definition } of readLock(saved("metaxy.lock", content), () => {}).values())
    new FeatureGraph().add(definition);
});
