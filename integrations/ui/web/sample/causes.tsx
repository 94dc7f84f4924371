import type { Reason } from "../../protocol.js";
import { links } from "../address.js";
import { SampleLink } from "./sample-parts.js";

/** The chain from a sample's state down to its root causes. */
export function Causes({ causes }: { causes: readonly Reason[] }) {
  if (causes.length === 0) return null;
  return (
    <ul className="causes">
      {causes.map(({ kind, message, feature, id, field, causes: deeper }, position) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: causes hold no state, and have no identity
        <li key={position}>
          <div className="panel cause">
            <p className="row wraps">
              <strong>{kind.replaceAll("_", " ")}</strong>
              <SampleLink feature={feature} id={id} />
              {field && (
                <a href={links.graph({ feature, field })} title="Show its lineage">
                  field {field}
                </a>
              )}
              {deeper.length === 0 && <span className="badge">root cause</span>}
            </p>
            <p>{message}</p>
          </div>
          <Causes causes={deeper} />
        </li>
      ))}
    </ul>
  );
}
