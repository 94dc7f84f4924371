/** The chosen feature or field, and its lineage in words. */
import type { FeatureOutline } from "../../protocol.js";
import { links } from "../address.js";
import { counted } from "../format.js";
import { Icon, IconButton } from "../parts/icon.js";
import { Check } from "../parts/layout.js";
import { WaitingNote } from "../parts/status.js";
import { useFetchedStatuses, useStatus } from "../statuses.js";
import { type Choice, type Lineage, nameOf } from "./lineage.js";

interface InspectorProps {
  feature: FeatureOutline;
  lineage: Lineage;
  isAlone: boolean;
  linkTo: (choice: Choice) => string;
  onAlone: (alone: boolean) => void;
  onClear: () => void;
}

export function Inspector({ feature, lineage, isAlone, linkTo, onAlone, onClear }: InspectorProps) {
  useFetchedStatuses([feature.key]);
  const failure = useStatus(feature.key)?.failure;
  const { field } = lineage.choice;
  return (
    <section className="inspector" aria-label="Lineage">
      <div className="row spread">
        <h2>
          {feature.key}
          {field && <span className="field-name">{field}</span>}
        </h2>
        <IconButton name="close" label="Clear the choice" onClick={onClear} />
      </div>
      {feature.description && <p className="note">{feature.description}</p>}
      <WaitingNote feature={feature.key} />
      {failure && <p className="toned tone-bad">{failure.message}</p>}
      <div className="row spread">
        <a className="button primary" href={links.feature(feature.key)}>
          Open feature <Icon name="arrow" />
        </a>
        <Check label="Hide the rest" checked={isAlone} onChange={onAlone} />
      </div>
      <div className="relatives">
        {(["upstream", "downstream"] as const).map((role) => (
          <div key={role} className={`role-${role}`}>
            <h3>
              {counted(lineage[role].length, field ? "field" : "feature")} {role}
            </h3>
            <ul aria-label={role}>
              {lineage[role].map((relative) => (
                <li key={nameOf(relative)}>
                  <a href={linkTo(relative)} title={nameOf(relative)} aria-label={nameOf(relative)}>
                    <span>{relative.feature}</span>
                    <small>{relative.field}</small>
                  </a>
                </li>
              ))}
            </ul>
          </div>
        ))}
      </div>
    </section>
  );
}
