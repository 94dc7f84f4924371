/** One page of rows, and the way to the others. A row leads to its explanation. */
import type { MouseEvent } from "react";
import type { ColumnOutline, RowPage } from "../../protocol.js";
import { go, links, type Params } from "../address.js";
import { count, counted } from "../format.js";
import { Icon } from "../parts/icon.js";
import { useShortcuts } from "../shortcuts.js";

interface RowTableProps {
  feature: string;
  page: RowPage;
  params: Readonly<Record<string, string>>;
  /** This view with some of its settings changed. */
  linkWith: (changes: Params) => string;
}

const ROLE_ORDER = ["id", "data", "system"];
/** System columns that say something about the sample, so that they are shown unasked. */
const TELLING = ["metaxy_updated_at"];

function Heading({ column, params, linkWith }: Pick<RowTableProps, "params" | "linkWith"> & { column: ColumnOutline }) {
  const { name, type, isNumeric, isSortable } = column;
  const direction = params.sort !== name ? undefined : params.descending ? "descending" : "ascending";
  const label = (
    <>
      <span>
        {name} {direction && <Icon name={direction === "ascending" ? "up" : "down"} />}
      </span>
      <small>{type.replace(/^struct<.*/s, "struct")}</small>
    </>
  );
  return (
    <th scope="col" className={isNumeric ? "number" : undefined} aria-sort={direction} title={type}>
      {isSortable ? <a href={linkWith({ sort: name, descending: direction === "ascending" })}>{label}</a> : label}
    </th>
  );
}

function Pager({ page: { total, offset, pageSize, pages, rows }, linkWith }: Pick<RowTableProps, "page" | "linkWith">) {
  const current = offset / pageSize + 1;
  const turnTo = (wanted: number): void => {
    if (wanted >= 1 && wanted <= pages) go(linkWith({ page: wanted }));
  };
  useShortcuts({ "[": () => turnTo(current - 1), "]": () => turnTo(current + 1) });
  return (
    <nav className="row spread pager" aria-label="Pages">
      <span className="note" role="status">
        {count(offset + 1)}–{count(offset + rows.length)} of {counted(total, "row")}
        {current === pages &&
          total > pages * pageSize &&
          ". To reach the rest, filter them or sort them the other way."}
      </span>
      <span className="row">
        <button type="button" className="button" aria-disabled={current === 1} onClick={() => turnTo(current - 1)}>
          <Icon name="left" /> Previous
        </button>
        <button type="button" className="button" aria-disabled={current === pages} onClick={() => turnTo(current + 1)}>
          Next <Icon name="right" />
        </button>
      </span>
    </nav>
  );
}

export function Cell({ text }: { text: string | null | undefined }) {
  if (text) return <bdi>{text}</bdi>;
  return <i className="faint">{text === "" ? "empty" : "null"}</i>;
}

/** The whole row is a target, unless the user was selecting its text or used the link itself. */
function openRow(event: MouseEvent<HTMLElement>, link: string): void {
  const isOnLink = event.target instanceof Element && event.target.closest("a");
  if (!isOnLink && getSelection()?.isCollapsed !== false) go(link);
}

export function RowTable({ feature, page, params, linkWith }: RowTableProps) {
  const telling = params.deleted ? [...TELLING, "metaxy_deleted_at"] : TELLING;
  const columns = page.columns
    .map((column, position) => ({ ...column, position }))
    .filter(({ name, role }) => role !== "system" || params.system || telling.includes(name))
    .sort((left, right) => ROLE_ORDER.indexOf(left.role) - ROLE_ORDER.indexOf(right.role));
  return (
    <>
      <Pager page={page} linkWith={linkWith} />
      <div className="panel scrolls">
        <table className="rows" aria-label="Rows">
          <thead>
            <tr>
              {columns.map((column) => (
                <Heading key={column.name} column={column} params={params} linkWith={linkWith} />
              ))}
            </tr>
          </thead>
          <tbody>
            {page.rows.map(({ id, cells }, index) => (
              // biome-ignore lint/suspicious/noArrayIndexKey: with history, one ID has several rows
              <tr key={index} onClick={(event) => openRow(event, links.sample(feature, id))}>
                {columns.map(({ name, position, isNumeric, role }, shown) => (
                  <td key={name} className={isNumeric ? `number ${role}` : role} title={cells[position] ?? undefined}>
                    {shown === 0 ? (
                      <a href={links.sample(feature, id)}>
                        <Cell text={cells[position]} />
                      </a>
                    ) : (
                      <Cell text={cells[position]} />
                    )}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </>
  );
}
