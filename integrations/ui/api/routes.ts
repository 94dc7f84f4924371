import { show, suggest } from "../../../src/model/text.js";
import { Refusal } from "../failure.js";
import type { Answers } from "../protocol.js";
import { difference, pushes } from "./changes.js";
import { columns, definition, storedVersions } from "./feature.js";
import { overview } from "./overview.js";
import type { Question } from "./question.js";
import { rowPage } from "./rows.js";
import { explained, journey } from "./sample.js";
import { status } from "./status.js";
import { storeReport } from "./store-report.js";

const ROUTES: { readonly [Path in keyof Answers]: (question: Question) => Answers[Path] | Promise<Answers[Path]> } = {
  overview,
  status,
  definition,
  columns,
  versions: storedVersions,
  rows: rowPage,
  explain: explained,
  journey,
  pushes,
  diff: difference,
  store: storeReport,
};

const isRoute = (path: string): path is keyof Answers => Object.hasOwn(ROUTES, path);

export async function answer(path: string, question: Question): Promise<unknown> {
  if (isRoute(path)) return ROUTES[path](question);
  throw new Refusal(404, `The API has no ${show(path)}.${suggest(path, Object.keys(ROUTES))}`);
}
