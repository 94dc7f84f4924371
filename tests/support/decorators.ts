import type { Plugin } from "vite";

/** Node cannot run decorators, and Vite leaves the standard ones as they are. So TypeScript compiles the files that use them. */
export const standardDecorators: Plugin = {
  name: "standard-decorators",
  enforce: "pre",
  async transform(code, fileName) {
    if (!fileName.endsWith(".ts") || !/^\s*@asset\(/m.test(code)) return undefined;
    const { default: ts } = await import("typescript");
    const compilerOptions = { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ESNext, sourceMap: true };
    const { outputText, sourceMapText } = ts.transpileModule(code, { fileName, compilerOptions });
    return { code: outputText.replace(/\/\/# sourceMappingURL=.*$/, ""), map: sourceMapText };
  },
};
