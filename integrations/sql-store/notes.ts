/** A column's comment keeps what its SQL type cannot say: that a `BIGINT` is read as a bigint, or a text as JSON. */
import { z } from "zod";
import { columnForm, type DataType, hasKind } from "../../src/model/data-type.js";
import type { ColumnSpec } from "./driver.js";

const PREFIX = "metaxy:";
const noteForm = z.object({ type: columnForm.shape.type.optional(), id: z.boolean().optional() });
const AMBIGUOUS_KINDS = ["null", "bigint", "json", "struct"] as const;

/** Empty if there is nothing to keep. `alsoAmbiguous` are further kinds that the database stores like others. */
function noteOf({ type, isId }: ColumnSpec, alsoAmbiguous: readonly DataType["kind"][] = []): string {
  const ambiguous = [...AMBIGUOUS_KINDS, ...alsoAmbiguous].some((kind) => hasKind(type, kind));
  return ambiguous || isId
    ? PREFIX + JSON.stringify({ id: isId || undefined, type: ambiguous ? type : undefined })
    : "";
}

function split(comment: string): readonly [remark: string, note: string] {
  const at = comment.indexOf(`${PREFIX}{`);
  return at < 0 ? [comment, "{}"] : [comment.slice(0, at).trimEnd(), comment.slice(at + PREFIX.length)];
}

/** The comment of a changed column: whatever people wrote in the earlier one, then the note. */
export function commentOf(column: ColumnSpec, earlier = "", alsoAmbiguous: readonly DataType["kind"][] = []): string {
  return [split(earlier)[0], noteOf(column, alsoAmbiguous)].filter(Boolean).join(" ");
}

/** Others can change a column and leave its comment, so use the type only if it is stored as the column is. */
export function readNote(comment: string): { readonly type: DataType | undefined; readonly isId: boolean } {
  try {
    const { type, id = false } = noteForm.parse(JSON.parse(split(comment)[1]));
    return { type, isId: id };
  } catch {
    return { type: undefined, isId: false };
  }
}
