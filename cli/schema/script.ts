/** Schema changes as a SQL script that can be run as it is: whatever is destructive is in a comment. */
import type { SchemaChange } from "../../integrations/sql-store/schema.js";
import { counted } from "../output/text.js";
import type { Session } from "../session.js";

/** A name may hold a line break, which would end the comment. */
const commented = (text: string): string => text.replace(/^/gm, "-- ");

function sqlOf({ description, destructive, statements }: SchemaChange): string {
  const sql = statements.map((statement) => `${statement};`).join("\n");
  return destructive
    ? commented(`Destructive, so left to you: ${description}.\n${sql}`)
    : `${commented(`${description.charAt(0).toUpperCase()}${description.slice(1)}.`)}\n${sql}`;
}

export async function printScript(
  session: Session,
  changes: readonly SchemaChange[],
  { output }: { readonly output?: string | undefined } = {},
): Promise<void> {
  const script = changes.map(sqlOf).join("\n\n");
  const forPeople = output === undefined && session.out.stdout.isTerminal;
  if (script || output !== undefined)
    await session.printDocument(forPeople ? script.split("\n") : `${script}\n`, { output });
}

export async function printChanges(
  session: Session,
  changes: readonly SchemaChange[],
  { format, applied }: { readonly format: "plain" | "json"; readonly applied: boolean },
): Promise<void> {
  if (format === "json") {
    const entries = changes.map((it) => ({ ...it, column: it.column ?? null, applied: applied && !it.destructive }));
    return session.out.json({ changes: entries });
  }
  if (changes.length === 0) return session.out.note("The tables are as the features declare them.");
  await printScript(session, changes);
  const destructive = changes.filter((it) => it.destructive).length;
  const additive = counted(changes.length - destructive, "change");
  const rest = destructive > 0 ? ` ${counted(destructive, "destructive change")} left to you.` : "";
  session.out.note(`${applied ? `Made ${additive}.` : `metaxy schema apply would make ${additive}.`}${rest}`);
}
