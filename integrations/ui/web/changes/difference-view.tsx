/** What changed, as a graph and then feature by feature. */
import { useCallback, useMemo } from "react";
import type { Difference, FeatureChange, FeatureOutline, FieldChange } from "../../protocol.js";
import { links } from "../address.js";
import { codeVersion, count } from "../format.js";
import { Canvas } from "../graph/canvas.js";
import { withTheirDeps } from "../graph/groups.js";
import { cachedLayout } from "../graph/layout-cache.js";
import { nameOf } from "../graph/lineage.js";
import { Icon } from "../parts/icon.js";
import { Figure, Hash } from "../parts/layout.js";
import { Empty } from "../parts/states.js";
import type { Tone } from "../parts/status.js";

const CHANGES: Record<FeatureChange["change"], { label: string; tone: Tone; meaning: string }> = {
  direct: { label: "Changed", tone: "warn", meaning: "by their own fields" },
  inherited: { label: "Inherited", tone: "other", meaning: "a change from upstream" },
  added: { label: "Added", tone: "good", meaning: "new features" },
  removed: { label: "Removed", tone: "bad", meaning: "their rows are kept" },
  edited: { label: "Edited", tone: "info", meaning: "with no new version" },
  unchanged: { label: "Unchanged", tone: "plain", meaning: "same definition" },
};

function ChangeBadge({ change }: Pick<FeatureChange, "change">) {
  return <span className={`badge tone-${CHANGES[change].tone}`}>{CHANGES[change].label}</span>;
}

function ChangeCard({ outline: { key }, change, fields }: FeatureChange) {
  return (
    <article className={`card tone-${CHANGES[change].tone}`} aria-label={key}>
      <div className="card-head" title={key}>
        <span className="card-title">
          <strong>{key}</strong>
        </span>
        <span className="card-status toned">{CHANGES[change].label}</span>
      </div>
      <ul className="card-fields">
        {fields.map(({ field, change: ofField }) => (
          <li key={field}>
            <div className={ofField === "unchanged" ? "faint" : `marked tone-${CHANGES[ofField].tone}`}>
              <span>{field}</span>
              {ofField !== "unchanged" && <small>{CHANGES[ofField].label.toLowerCase()}</small>}
            </div>
          </li>
        ))}
      </ul>
    </article>
  );
}

/** The changed features and their deps. The rest would only make them smaller. */
function ChangeGraph({ features }: Difference) {
  const byKey = useMemo(() => new Map(features.map((it) => [it.outline.key, it])), [features]);
  const changed = features.filter(({ change }) => change !== "unchanged").map(({ outline }) => outline);
  const all = features.map(({ outline }) => outline);
  const card = useCallback(
    ({ key }: FeatureOutline) => {
      const feature = byKey.get(key);
      return feature && <ChangeCard {...feature} />;
    },
    [byKey],
  );
  const layout = cachedLayout(withTheirDeps(all, changed));
  return (
    <div className="panel change-graph">
      <Canvas layout={layout} card={card} isEmbedded />
    </div>
  );
}

function FromTo({ before, after }: { before: string | null; after: string | null }) {
  return (
    <span className="row note">
      {before && before !== after && <Hash value={before} />}
      {before && after && before !== after && <Icon name="arrow" />}
      {after && <Hash value={after} />}
    </span>
  );
}

function reasonFor({ oldCodeVersion, newCodeVersion, parentsChanged, origins, change }: FieldChange): string {
  const isBumped = oldCodeVersion !== null && newCodeVersion !== null && oldCodeVersion !== newCodeVersion;
  const reasons = [
    isBumped && `Code version ${codeVersion(oldCodeVersion)} → ${codeVersion(newCodeVersion)}.`,
    parentsChanged && "Computed from other fields than before.",
    origins.length > 0 && `${change === "inherited" ? "Follows" : "Also follows"} ${origins.map(nameOf).join(", ")}.`,
  ];
  return reasons.filter(Boolean).join(" ");
}

function ChangeDetails({ feature, isPresent }: { feature: FeatureChange; isPresent: boolean }) {
  const { outline, change, oldVersion, newVersion, fields, edits } = feature;
  return (
    <section className="panel scrolls change" aria-label={outline.key}>
      <header className="row">
        <h2>{isPresent ? <a href={links.feature(outline.key)}>{outline.key}</a> : outline.key}</h2>
        <ChangeBadge change={change} />
        <FromTo before={oldVersion} after={newVersion} />
      </header>
      <table>
        <tbody>
          {fields
            .filter((field) => field.change !== "unchanged")
            .map((field) => (
              <tr key={field.field}>
                <th scope="row">field {field.field}</th>
                <td className="wide">
                  <ChangeBadge change={field.change} /> {reasonFor(field)}
                </td>
                <td>
                  <FromTo before={field.oldVersion} after={field.newVersion} />
                </td>
              </tr>
            ))}
          {edits.map(({ aspect, before, after }) => (
            <tr key={aspect}>
              <th scope="row">{aspect}</th>
              <td className="wide" colSpan={2}>
                {before !== null && <del>{before}</del>}
                {after !== null && <ins>{after}</ins>}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

export function DifferenceView({
  difference,
  present,
}: {
  difference: Difference;
  present: readonly FeatureOutline[];
}) {
  const { features } = difference;
  const changed = Object.keys(CHANGES)
    .filter((kind) => kind !== "unchanged")
    .flatMap((kind) => features.filter(({ change }) => change === kind));
  if (changed.length === 0) {
    return (
      <Empty title="These two versions are the same">
        Choose others above. To see an edit to the feature files, start <code>metaxy ui</code> again.
      </Empty>
    );
  }
  return (
    <>
      <div className="figures panel">
        {Object.entries(CHANGES).map(([change, { label, meaning }]) => (
          <Figure
            key={change}
            label={label}
            note={meaning}
            value={count(features.filter((it) => it.change === change).length)}
          />
        ))}
      </div>
      <ChangeGraph features={features} />
      {changed.map((feature) => (
        <ChangeDetails
          key={feature.outline.key}
          feature={feature}
          isPresent={present.some(({ key }) => key === feature.outline.key)}
        />
      ))}
    </>
  );
}
