/** Chooses two versions of the project to compare. */
import { useLayoutEffect } from "react";
import type { FeatureOutline, Pushes } from "../../protocol.js";
import { go, links, replace, useAddress, useTitle } from "../address.js";
import { useAnswer } from "../api.js";
import { time } from "../format.js";
import { Icon } from "../parts/icon.js";
import { Empty, Loaded } from "../parts/states.js";
import { DifferenceView } from "./difference-view.js";

const CURRENT = "current";

/** What has not been pushed yet, or else what the last push changed. */
function defaultSides({ current, pushes }: Pushes): { from: string; to: string } {
  const latest = pushes[0]?.version ?? CURRENT;
  const earlier = pushes.find(({ version }) => version !== latest)?.version;
  return latest === current && earlier ? { from: earlier, to: latest } : { from: latest, to: CURRENT };
}

interface SideProps {
  label: string;
  value: string;
  history: Pushes;
  onChange: (version: string) => void;
}

function Side({ label, value, history: { pushes }, onChange }: SideProps) {
  const labels = new Map([[CURRENT, "Working tree, as loaded at start"]]);
  for (const { version, time: at, tags } of pushes) {
    const tagged = Object.entries(tags).map(([name, text]) => `${name}=${text}`);
    if (!labels.has(version)) labels.set(version, [version.slice(0, 8), time(at), ...tagged].join(" · "));
  }
  if (!labels.has(value)) labels.set(value, value);
  return (
    <select aria-label={label} value={value} onChange={(event) => onChange(event.target.value)}>
      {[...labels].map(([version, text]) => (
        <option key={version} value={version}>
          {text}
        </option>
      ))}
    </select>
  );
}

function Comparison({ history, features }: { history: Pushes; features: readonly FeatureOutline[] }) {
  const { page, params } = useAddress();
  const defaults = defaultSides(history);
  const { from = defaults.from, to = defaults.to } = params;
  const asked = useAnswer("diff", { from, to });
  // The address changes a moment before the page does, and the user who is leaving must not be pulled back.
  const isImplicit = page === "changes" && (params.from !== from || params.to !== to);
  // So that a copied link still shows these two versions after the next push.
  useLayoutEffect(() => {
    if (isImplicit) replace(links.changes({ from, to }));
  }, [isImplicit, from, to]);
  return (
    <>
      <div className="row sides">
        <Side label="From" value={from} history={history} onChange={(it) => go(links.changes({ from: it, to }))} />
        <Icon name="arrow" />
        <Side label="To" value={to} history={history} onChange={(it) => go(links.changes({ from, to: it }))} />
      </div>
      <Loaded asked={asked} what="the difference" remedy={<a href={links.changes()}>Show the latest changes</a>}>
        {(difference) => <DifferenceView difference={difference} present={features} />}
      </Loaded>
    </>
  );
}

export function ChangesPage({ features }: { features: readonly FeatureOutline[] }) {
  useTitle("Changes");
  return (
    <div className="page">
      <header className="page-head">
        <h1>Changes</h1>
        <p className="note">How the definitions differ between two versions of the project.</p>
      </header>
      <Loaded asked={useAnswer("pushes")} what="the pushed versions">
        {(history) =>
          history.pushes.length > 0 ? (
            <Comparison history={history} features={features} />
          ) : (
            <Empty title="Nothing has been pushed to this store">
              Run <code>metaxy push</code> to record today's definitions. Later ones can then be compared with them.
            </Empty>
          )
        }
      </Loaded>
    </div>
  );
}
