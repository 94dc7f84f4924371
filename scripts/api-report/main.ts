/**
 * Rewrites the report of the public signatures from the declarations in dist/. With `--check`, only fails if it is stale.
 */
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Extractor, ExtractorConfig, ExtractorLogLevel } from "@microsoft/api-extractor";
import { normalize } from "./normalize.js";

const ROOT = fileURLToPath(new URL("../../", import.meta.url));
const SCRATCH = join(ROOT, ".cache/api-report");
const REPORT = "tests/surface/signatures.api.md";

const HEADER = `# Public signatures

Made by \`npm run build:api\` with [API Extractor](https://api-extractor.com/). Do not edit it.

A namespace lists the exports of the entry point of that name, such as \`metaxy-ts/testing\`. \`Name$1\` stands for a
declaration that is not exported, and that \`Name\` refers to.`;

/** API Extractor takes one entry point. A report for each would repeat every type that they share. */
function combinedEntryPoint(): string {
  const { exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const lines = Object.entries<string | { default: string }>(exports).flatMap(([subpath, target]) => {
    if (typeof target === "string") return [];
    const namespace = subpath === "." ? "" : ` as ${subpath.slice("./".length)}`;
    return [`export *${namespace} from "../.${target.default}";\n`];
  });
  return lines.join("");
}

/** The declarations that users can reach, exported or not, as one module. */
function extractDeclarations(): string {
  const entryPoint = join(SCRATCH, "entry.d.ts");
  writeFileSync(entryPoint, combinedEntryPoint());
  const ignored = { logLevel: ExtractorLogLevel.None };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(ROOT, "package.json"),
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: entryPoint,
      compiler: { overrideTsconfig: { extends: "./tsconfig.json", include: [entryPoint] } },
      newlineKind: "lf",
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: "extracted",
        reportFolder: SCRATCH,
        reportTempFolder: join(SCRATCH, "temp"),
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: { default: ignored },
        tsdocMessageReporting: { default: ignored },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: true,
    messageCallback(message) {
      message.handled = message.logLevel !== ExtractorLogLevel.Error;
    },
  });
  const code = succeeded && /^```ts\n(.*)^```/ms.exec(readFileSync(join(SCRATCH, "extracted.api.md"), "utf8"))?.[1];
  if (!code) throw new Error("API Extractor could not read the declarations in dist/. Run `npm run build`.");
  return code;
}

mkdirSync(SCRATCH, { recursive: true });
const report = `${HEADER}\n\n\`\`\`ts\n${normalize(extractDeclarations())}\n\`\`\`\n`;

if (!process.argv.includes("--check")) {
  writeFileSync(join(ROOT, REPORT), report);
} else if (readFileSync(join(ROOT, REPORT), "utf8") !== report) {
  const current = join(SCRATCH, "current.api.md");
  writeFileSync(current, report);
  spawnSync("git", ["--no-pager", "diff", "--no-index", REPORT, current], { cwd: ROOT, stdio: "inherit" });
  console.error(
    `The public signatures differ from ${REPORT}. If programs written against the last release still compile, run ` +
      "`npm run build:api` and commit the report.",
  );
  process.exitCode = 1;
}
