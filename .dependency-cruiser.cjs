// Each layer may import only from those before it.
const layers = [
  "model/",
  "plan/",
  "sql/",
  "engine/",
  "frame/",
  "store/",
  "mergetree/",
  "open.ts",
  "project/",
  "pipeline/",
  "json/",
  "index.ts",
  "testing.ts",
];

module.exports = {
  forbidden: [
    ...layers.slice(0, -1).map((layer, position) => ({
      name: `layer-${layer.replace(/\W.*/, "")}`,
      severity: "error",
      from: { path: `^src/${layer}` },
      to: { path: `^src/(${layers.slice(position + 1).join("|")})` },
    })),
    {
      name: "every-file-is-in-a-layer",
      severity: "error",
      from: { path: "^src/" },
      to: { path: "^src/", pathNot: `^src/(${layers.join("|")})` },
    },
    {
      name: "only-open-names-an-integration",
      severity: "error",
      from: { path: "^src/", pathNot: "^src/open.ts" },
      to: { path: "^(integrations|cli)/", dependencyTypesNot: ["type-only"] },
    },
    {
      name: "integrations-do-not-know-the-command-line",
      severity: "error",
      from: { path: "^integrations/" },
      to: { path: "^cli/" },
    },
    {
      name: "pure-layers-do-no-io",
      severity: "error",
      from: { path: "^src/(model|plan|sql)/" },
      to: { path: "^(node:)?(fs|net|http|os|child_process)|@duckdb" },
    },
    {
      name: "store-files-go-through-the-disk-seam",
      severity: "error",
      from: { path: "^src/mergetree/", pathNot: "^src/mergetree/disk.ts" },
      to: { path: "^(node:)?fs" },
    },
    {
      name: "examples-use-only-the-public-surface",
      severity: "error",
      from: { path: "^examples/" },
      to: { path: "^src/", pathNot: "^src/(index|testing).ts" },
    },
    {
      name: "the-package-needs-no-dev-dependency",
      severity: "error",
      from: { path: "^(src|cli|integrations)/", pathNot: "^integrations/ui/(web/|vite)" },
      to: { dependencyTypes: ["npm-dev", "npm-no-pkg"], dependencyTypesNot: ["npm", "npm-peer"] },
    },
    {
      name: "no-cycles",
      severity: "error",
      from: { path: "^(src|cli|integrations)/" },
      to: { circular: true, viaOnly: { dependencyTypesNot: ["type-only"] } },
    },
  ],
  options: {
    doNotFollow: { path: "node_modules" },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
  },
};
