/** Every feature, to search by name, field or status. */
import { type KeyboardEvent, memo, useRef } from "react";
import type { FeatureOutline } from "../../protocol.js";
import { go, links, replace, useAddress } from "../address.js";
import { generation } from "../api.js";
import { count, counted } from "../format.js";
import { Icon } from "../parts/icon.js";
import { STANDINGS, StandingIcon } from "../parts/status.js";
import { useShared } from "../shared-value.js";
import { useShortcuts } from "../shortcuts.js";
import { type Standing, standingOf, useAllStatuses } from "../statuses.js";
import type { Choice } from "./lineage.js";

interface FeatureListProps {
  features: readonly FeatureOutline[];
  chosen: string | undefined;
  linkTo: (choice: Choice) => string;
}

const byName = new Intl.Collator("en", { numeric: true });

/** The feature if its key holds the text, or else its first field that does. */
function matchIn({ key, fields }: FeatureOutline, text: string): Choice | undefined {
  if (key.toLowerCase().includes(text)) return { feature: key };
  const field = fields.find((it) => `${key}:${it.key}`.toLowerCase().includes(text));
  return field && { feature: key, field: field.key };
}

interface ItemProps extends Choice {
  standing: Standing;
  link: string;
  isChosen: boolean;
  isTabStop: boolean;
}

const Item = memo(function Item({ feature, field, standing, link, isChosen, isTabStop }: ItemProps) {
  return (
    <li>
      <a href={link} title={feature} aria-current={isChosen || undefined} tabIndex={isTabStop ? 0 : -1}>
        <StandingIcon standing={standing} />
        <span>{feature}</span>
        {field && <small>{field}</small>}
      </a>
    </li>
  );
});

/** The list is one stop for Tab, however long it is, and the arrow keys move within it. */
function moveFocus(event: KeyboardEvent<HTMLElement>): void {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const stops = [...event.currentTarget.querySelectorAll<HTMLElement>("input, li a")];
  stops[stops.indexOf(event.target as HTMLElement) + step]?.focus();
}

export function FeatureList({ features, chosen, linkTo }: FeatureListProps) {
  const { params } = useAddress();
  const { search = "", status: wanted } = params;
  const statuses = useAllStatuses();
  const current = useShared(generation);
  const input = useRef<HTMLInputElement>(null);
  useShortcuts({ "/": () => input.current?.select() });

  const matches = features
    .flatMap((feature) => matchIn(feature, search.trim().toLowerCase()) ?? [])
    .map((match) => ({ ...match, standing: standingOf(statuses.get(match.feature)) }))
    .sort((left, right) => byName.compare(left.feature, right.feature));
  const shown = matches.filter(({ standing }) => wanted === undefined || standing === wanted);
  const tabStop = shown.find(({ feature }) => feature === chosen) ?? shown[0];
  const checked = features.filter(({ key }) => statuses.get(key)?.generation === current).length;

  return (
    <search className="feature-list" onKeyDown={moveFocus}>
      <label className="search">
        <Icon name="search" />
        <input
          ref={input}
          type="search"
          aria-label="Search features and fields"
          placeholder={`Search ${counted(features.length, "feature")}`}
          value={search}
          onChange={({ target }) => replace(links.graph({ ...params, search: target.value || undefined }))}
          onKeyDown={({ key, currentTarget }) => {
            if (key !== "Enter" || !shown[0]) return;
            go(linkTo(shown[0]));
            currentTarget.blur();
          }}
        />
        <kbd>/</kbd>
      </label>
      <div className="chips">
        {Object.entries(STANDINGS).map(([standing, { label, tone }]) => {
          const total = matches.filter((match) => match.standing === standing).length;
          if (standing === "loading" || (total === 0 && standing !== wanted)) return null;
          return (
            <button
              key={standing}
              type="button"
              className={`chip tone-${tone}`}
              aria-pressed={standing === wanted}
              onClick={() => go(links.graph({ ...params, status: standing === wanted ? undefined : standing }))}
            >
              {label} <strong>{count(total)}</strong>
            </button>
          );
        })}
      </div>
      {checked < features.length && <progress aria-label="Checking features" value={checked} max={features.length} />}
      <ul aria-label="Features">
        {shown.map((match) => (
          <Item
            key={match.feature}
            {...match}
            link={linkTo(match)}
            isChosen={match.feature === chosen}
            isTabStop={match === tabStop}
          />
        ))}
      </ul>
      {shown.length === 0 && (
        <p className="note">
          No feature matches. <a href={links.graph({ ...params, search: undefined, status: undefined })}>Show all</a>
        </p>
      )}
    </search>
  );
}
