import { useLayoutEffect, useRef } from "react";
import type { FeatureOutline } from "../../protocol.js";
import { go, links, type Params, useAddress } from "../address.js";
import { useAnswer } from "../api.js";
import { count } from "../format.js";
import { Icon } from "../parts/icon.js";
import { Check, chosenAmong, Hash } from "../parts/layout.js";
import { Empty, Loaded } from "../parts/states.js";
import type { Tone } from "../parts/status.js";
import { useShortcuts } from "../shortcuts.js";
import { useStatus } from "../statuses.js";
import { RowTable } from "./row-table.js";

const KINDS = {
  stored: { label: "Stored", tone: "plain", meaning: "at this feature version" },
  new: { label: "New", tone: "info", meaning: "inputs with no row yet" },
  stale: { label: "Stale", tone: "warn", meaning: "inputs that have changed" },
  orphaned: { label: "Orphaned", tone: "other", meaning: "rows with no input now" },
  failed: { label: "Failed", tone: "bad", meaning: "skipped until retried" },
} satisfies Record<string, { label: string; tone: Tone; meaning: string }>;

type Kind = keyof typeof KINDS;

function Kinds({ feature: { key, deps }, current }: { feature: FeatureOutline; current: Kind }) {
  const status = useStatus(key)?.answer;
  const kinds: Kind[] = deps.length > 0 ? (Object.keys(KINDS) as Kind[]) : ["stored", "failed"];
  return (
    <nav className="figures panel" aria-label="Kinds of rows">
      {kinds.map((kind) => {
        const { label, tone, meaning } = KINDS[kind];
        const total = status?.[kind === "stored" ? "rows" : kind] ?? undefined;
        return (
          <a
            key={kind}
            className={`figure tone-${tone}`}
            href={links.feature(key, kind === "stored" ? {} : { show: kind })}
            aria-current={kind === current || undefined}
          >
            <span>{label}</span>
            <strong className={!total ? "faint" : kind === "stored" ? undefined : "toned"}>
              {total === undefined ? "–" : count(total)}
            </strong>
            <small>{kind === "stored" && status?.rowsFrom ? `in the fallback ${status.rowsFrom}` : meaning}</small>
          </a>
        );
      })}
    </nav>
  );
}

function FilterBox({ filter, example, onApply }: { filter: string; example: string; onApply: (text: string) => void }) {
  const input = useRef<HTMLInputElement>(null);
  useShortcuts({ "/": () => input.current?.select() });
  // Set in place, since a new element would lose the focus.
  useLayoutEffect(() => {
    if (input.current) input.current.value = filter;
  }, [filter]);
  return (
    <form
      className="row filter"
      onSubmit={(event) => {
        event.preventDefault();
        onApply(input.current?.value.trim() ?? "");
      }}
    >
      <label className="search">
        <Icon name="search" />
        <input ref={input} className="mono" aria-label="Filter" placeholder={example} spellCheck={false} />
        <kbd>/</kbd>
      </label>
      <button type="submit" className="button">
        Filter
      </button>
    </form>
  );
}

function NoRows({
  feature,
  kind,
  unfiltered,
}: {
  feature: FeatureOutline;
  kind: Kind;
  unfiltered: string | undefined;
}) {
  if (unfiltered) {
    return (
      <Empty title="No row matches the filter">
        Loosen it, or <a href={unfiltered}>show all rows</a>.
      </Empty>
    );
  }
  if (kind !== "stored") {
    return (
      <Empty title={`No sample is ${kind}`}>
        There is nothing to do here. <a href={links.feature(feature.key)}>Show the stored rows</a>.
      </Empty>
    );
  }
  return (
    <Empty title="No rows at this feature version">
      Compute them with <code>metaxy run {feature.key}</code>, or write them from code. After a change of code version,
      the old rows are under <a href={links.feature(feature.key, { tab: "versions" })}>Versions</a>.
    </Empty>
  );
}

export function RowsTab({ feature }: { feature: FeatureOutline }) {
  const { params } = useAddress();
  const { system: _onlyForDisplay, ...question } = params;
  const kind = chosenAmong(KINDS, params.show);
  const asked = useAnswer("rows", { ...question, feature: feature.key });
  const linkWith = (changes: Params): string => links.feature(feature.key, { ...params, page: undefined, ...changes });
  const option = (name: string, label: string, page?: string) => (
    <Check label={label} checked={params[name] !== undefined} onChange={(on) => go(linkWith({ [name]: on, page }))} />
  );
  const isUnwritten = kind === "stored" && asked.failure?.error === "FEATURE_NOT_FOUND";
  return (
    <>
      <Kinds feature={feature} current={kind} />
      {params.version && params.version !== feature.version && (
        <p className="notice tone-warn">
          These rows are of the feature version <Hash value={params.version} />, which is not the current one.
          Explanations are about the current one. <a href={linkWith({ version: undefined })}>Show its rows</a>
        </p>
      )}
      <div className="row wraps">
        <FilterBox
          filter={params.filter ?? ""}
          example={`A SQL condition, such as ${feature.idColumns[0]} IN (…)`}
          onApply={(filter) => go(linkWith({ filter: filter || undefined }))}
        />
        {kind === "stored" && option("history", "History")}
        {kind === "stored" && option("deleted", "Deleted")}
        {option("system", "System columns", params.page)}
      </div>
      {isUnwritten ? (
        <NoRows feature={feature} kind={kind} unfiltered={undefined} />
      ) : (
        <Loaded
          asked={asked}
          what="the rows"
          remedy={<a href={links.feature(feature.key)}>Show the stored rows, unfiltered</a>}
        >
          {(page) =>
            page.total > 0 ? (
              <RowTable feature={feature.key} page={page} params={params} linkWith={linkWith} />
            ) : (
              <NoRows feature={feature} kind={kind} unfiltered={params.filter && linkWith({ filter: undefined })} />
            )
          }
        </Loaded>
      )}
    </>
  );
}
