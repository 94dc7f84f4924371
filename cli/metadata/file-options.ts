import type { FileOptions } from "../../src/frame/files/options.js";
import type { Output } from "../output/output.js";
import type { InputOf } from "../parameters.js";
import type { FILE } from "../shared-parameters.js";

export function fileOptionsIn(input: InputOf<typeof FILE>, out: Output): FileOptions {
  const { encoding, delimiter, quotes, headerLine, skipFooter, decimal, dateOrder, dateNumbers, normalize } = input;
  const sources = Object.entries(input.versionFrom).map(([field, columns]) => [field, columns.split(",")]);
  return {
    ...{ encoding, delimiter, quotes, headerLine, skipFooter, decimal, dateOrder, dateNumbers, normalize },
    format: input.fileFormat,
    versionFrom: Object.fromEntries(sources),
    onNotice: (message) => out.warn(message),
  };
}
