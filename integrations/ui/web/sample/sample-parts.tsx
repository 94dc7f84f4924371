import type { SampleId, SampleState } from "../../protocol.js";
import { links } from "../address.js";
import { describeId } from "../format.js";
import type { Tone } from "../parts/status.js";

export const SAMPLE_STATES: Record<SampleState, { label: string; tone: Tone }> = {
  new: { label: "New", tone: "info" },
  stale: { label: "Stale", tone: "warn" },
  orphaned: { label: "Orphaned", tone: "other" },
  failed: { label: "Failed", tone: "bad" },
  up_to_date: { label: "Up to date", tone: "good" },
  absent: { label: "Absent", tone: "plain" },
};

export function SampleBadge({ state }: { state: SampleState }) {
  const { label, tone } = SAMPLE_STATES[state];
  return <span className={`badge tone-${tone}`}>{label}</span>;
}

export function SampleLink({ feature, id }: { feature: string; id: SampleId | null }) {
  return (
    <a href={id ? links.sample(feature, id) : links.feature(feature)}>
      {feature} {id && <code className="note">{describeId(id)}</code>}
    </a>
  );
}
