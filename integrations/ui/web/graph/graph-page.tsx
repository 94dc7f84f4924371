import { useCallback, useMemo } from "react";
import type { FeatureOutline } from "../../protocol.js";
import { go, links, useAddress, useTitle } from "../address.js";
import { count } from "../format.js";
import { Empty } from "../parts/states.js";
import { useShortcuts } from "../shortcuts.js";
import { useFetchedStatuses } from "../statuses.js";
import { Canvas } from "./canvas.js";
import { FeatureCard } from "./feature-card.js";
import { FeatureList } from "./feature-list.js";
import { groupOf, groupSizes, withTheirDeps } from "./groups.js";
import { Inspector } from "./inspector.js";
import { cachedLayout } from "./layout-cache.js";
import { type Choice, lineageOf, nameOf } from "./lineage.js";

/** In a larger graph a lineage is scattered too widely to follow, so it is laid out on its own, as a group can be. */
const MOST_SHOWN_TOGETHER = 40;

function Explorer({ features }: { features: readonly FeatureOutline[] }) {
  const { params } = useAddress();
  const { search, status, alone } = params;
  const groups = useMemo(() => groupSizes(features), [features]);
  const group = [...groups.keys()].find((name) => name === params.group);
  const feature = features.find(({ key }) => key === params.feature);
  const field = feature?.fields.find(({ key }) => key === params.field)?.key;
  const lineage = useMemo(
    () => feature && lineageOf(features, { feature: feature.key, field }),
    [features, feature, field],
  );
  const isLarge = features.length > MOST_SHOWN_TOGETHER;
  const isAlone = alone === undefined ? isLarge : alone === "true";
  const members = features.filter(({ key }) => group === undefined || groupOf(key) === group);
  const inLineage = features.filter(({ key }) => lineage?.roles.has(key));
  // A lineage is always drawn whole, also where it leaves the group.
  const drawn = lineage && isAlone ? inLineage : withTheirDeps(features, [...members, ...inLineage]);
  const layout = cachedLayout(drawn, { withCounts: true });

  const linkTo = (choice?: Choice): string => links.graph({ ...choice, group, alone, search, status });
  // A card's links drop the search, so that typing does not draw every card again.
  const card = useCallback(
    (shown: FeatureOutline) => (
      <FeatureCard
        feature={shown}
        lineage={lineage}
        linkTo={(choice) => links.graph({ ...choice, group, alone, status })}
      />
    ),
    [lineage, group, alone, status],
  );
  const clear = (): void => go(linkTo());

  useFetchedStatuses([...new Set([...layout.boxes.keys(), ...features.map(({ key }) => key)])]);
  useTitle(lineage ? nameOf(lineage.choice) : "Graph");
  useShortcuts({ Escape: clear, o: () => feature && go(links.feature(feature.key)) });

  const isLost = (params.feature !== undefined && !feature) || params.field !== field;
  return (
    <div className="graph-page">
      <h1 className="unseen">Graph</h1>
      <aside>
        {(group !== undefined || (isLarge && groups.size > 1)) && (
          <select
            aria-label="Group"
            value={group ?? ""}
            onChange={({ target }) => go(links.graph({ group: target.value || undefined, alone, status }))}
          >
            <option value="">All {count(groups.size)} groups</option>
            {[...groups].map(([name, size]) => (
              <option key={name} value={name}>
                {name} ({count(size)})
              </option>
            ))}
          </select>
        )}
        <FeatureList features={members} chosen={feature?.key} linkTo={linkTo} />
        {isLost && (
          <p className="hint toned tone-warn" role="alert">
            This project has no {nameOf({ feature: params.feature ?? "", field: params.field })}. Choose from the list.
          </p>
        )}
        {feature && lineage ? (
          <Inspector
            feature={feature}
            lineage={lineage}
            isAlone={isAlone}
            linkTo={linkTo}
            onAlone={(wanted) => go(links.graph({ ...params, alone: String(wanted) }))}
            onClear={clear}
          />
        ) : (
          <p className="hint note">Choose a feature or a field to see what it is computed from, and what it feeds.</p>
        )}
      </aside>
      <Canvas layout={layout} lineage={lineage} card={card} onClear={clear} />
    </div>
  );
}

function NoFeatures() {
  useTitle("Graph");
  return (
    <Empty title="This project has no features yet">
      List the files that define them under <code>entrypoints</code> in <code>metaxy.toml</code>, then start{" "}
      <code>metaxy ui</code> again.
    </Empty>
  );
}

export function GraphPage({ features }: { features: readonly FeatureOutline[] }) {
  return features.length > 0 ? <Explorer features={features} /> : <NoFeatures />;
}
