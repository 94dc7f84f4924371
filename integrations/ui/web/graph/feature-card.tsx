import type { FeatureOutline, Status } from "../../protocol.js";
import { go, links } from "../address.js";
import { counted, INITIAL_CODE_VERSION, shortCount } from "../format.js";
import { OUTSTANDING, STANDINGS, StandingIcon } from "../parts/status.js";
import { standingOf, useStatus } from "../statuses.js";
import { type Choice, type Lineage, nameOf } from "./lineage.js";

interface FeatureCardProps {
  feature: FeatureOutline;
  lineage: Lineage | undefined;
  linkTo: (choice: Choice) => string;
}

/** Where a key has to wrap, it does so before its last part. */
function BreakableKey({ name }: { name: string }) {
  const last = name.lastIndexOf("/") + 1;
  return (
    <>
      {name.slice(0, last)}
      <wbr />
      {name.slice(last)}
    </>
  );
}

/** Each leads to its rows. They are no stops for Tab, which has the feature's page for that. */
function Counts({ feature, status }: { feature: string; status: Status | undefined }) {
  return (
    <div className="card-counts">
      {(Object.keys(OUTSTANDING) as (keyof typeof OUTSTANDING)[]).map((kind) => {
        const total = status?.[kind] ?? undefined;
        return (
          <a
            key={kind}
            href={links.feature(feature, { show: kind })}
            className={total ? `toned tone-${OUTSTANDING[kind]}` : "faint"}
            title={total ? counted(total, `${kind} ${kind === "orphaned" ? "row" : "input"}`) : undefined}
            tabIndex={-1}
            draggable={false}
          >
            <span>{total === undefined ? "–" : shortCount(total)}</span> {kind}
          </a>
        );
      })}
    </div>
  );
}

export function FeatureCard({ feature: { key, fields, deps, isExternal }, lineage, linkTo }: FeatureCardProps) {
  const status = useStatus(key);
  const standing = standingOf(status);
  const rows = standing === "missing" ? undefined : status?.answer?.rows;
  const place = status?.answer?.rowsFrom ? ` in ${status.answer.rowsFrom}` : "";
  const roleOf = (choice: Choice): string | undefined => lineage && (lineage.roles.get(nameOf(choice)) ?? "aside");
  return (
    <article
      className={`card tone-${STANDINGS[standing].tone}${isExternal ? " external" : ""}`}
      aria-label={key}
      data-role={roleOf({ feature: key })}
    >
      <a
        className="card-head"
        href={linkTo({ feature: key })}
        title={key}
        draggable={false}
        onDoubleClick={() => go(links.feature(key))}
      >
        <span className="card-title">
          <StandingIcon standing={standing} />
          <strong>
            <BreakableKey name={key} />
          </strong>
        </span>
        <span className="card-status">
          <span className="toned">{STANDINGS[standing].label}</span>
          {rows !== undefined && (
            <span className="card-rows" title={counted(rows, "row") + place}>
              {shortCount(rows)} {rows === 1 ? "row" : "rows"}
              {place}
            </span>
          )}
        </span>
      </a>
      {deps.length > 0 && <Counts feature={key} status={status?.answer} />}
      <ul className="card-fields">
        {fields.map((field) => {
          const choice = { feature: key, field: field.key };
          const role = lineage?.choice.field === undefined ? undefined : roleOf(choice);
          return (
            <li key={field.key}>
              <a
                href={linkTo(choice)}
                draggable={false}
                data-role={role}
                aria-label={nameOf(choice)}
                aria-current={role === "chosen" || undefined}
              >
                <span>{field.key}</span>
                {field.codeVersion !== INITIAL_CODE_VERSION && (
                  <small title="Code version">{field.codeVersion.replace(/^\d/, "v$&")}</small>
                )}
              </a>
            </li>
          );
        })}
      </ul>
    </article>
  );
}
