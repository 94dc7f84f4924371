import { expect, test } from "vitest";
import { TEXT } from "../src/model/data-type.js";
import { field } from "../src/plan/expr.js";
import { column, inputsOf, match, type Plan, project, union } from "../src/plan/plan.js";
import { simplify } from "../src/plan/simplify.js";

const fields = ["audio", "frames"].map((name) => ({ name, type: TEXT, nullable: false }));
const columns = [
  { name: "id", type: TEXT },
  { name: "versions", type: { kind: "struct", fields } },
];
const part = (path: string) => ({ kind: "files", paths: [path], columns }) as Plan;
const latest = union([match("anti", part("old"), part("new"), ["id"]), part("new")]);
const audio = ["audio", field(column(latest, "versions"), "audio")] as const;

/** The kinds of the nodes that a whole struct comes out of. */
function carriers(plan: Plan): string[] {
  const own = plan.columns.some(({ type }) => type.kind === "struct") ? [plan.kind] : [];
  return [...own, ...inputsOf(plan).flatMap(carriers)];
}

test("a struct of which one field is wanted goes no further than its files", () => {
  const plan = simplify(project(latest, [audio]));
  expect(plan.columns).toEqual([{ name: "audio", type: TEXT }]);
  expect(carriers(plan)).toEqual(["files", "files"]);
});

test("a struct that is also wanted whole is not carried twice", () => {
  const plan = simplify(project(latest, [audio, ["all", column(latest, "versions")]]));
  expect(inputsOf(plan).map((it) => it.columns)).toEqual([[columns[1]]]);
});
