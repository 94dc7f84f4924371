/** A feature's status, always as a shape and words as well as a colour. */
import { type Standing, standingOf, useStatus } from "../statuses.js";
import { Icon, type IconName } from "./icon.js";

export type Tone = "good" | "warn" | "bad" | "info" | "other" | "plain";

export const STANDINGS: Record<Standing, { label: string; tone: Tone; icon: IconName }> = {
  error: { label: "Error", tone: "bad", icon: "alert" },
  failing: { label: "Has failures", tone: "bad", icon: "alert" },
  needs_update: { label: "Needs update", tone: "warn", icon: "clock" },
  waiting: { label: "Waiting", tone: "plain", icon: "clock" },
  missing: { label: "Not written", tone: "plain", icon: "ring" },
  empty: { label: "Empty", tone: "plain", icon: "ring" },
  up_to_date: { label: "Up to date", tone: "good", icon: "check" },
  root_feature: { label: "Root", tone: "info", icon: "source" },
  loading: { label: "Checking", tone: "plain", icon: "ring" },
};

/** The kinds of sample that a status counts. */
export const OUTSTANDING = { new: "info", stale: "warn", orphaned: "other", failed: "bad" } as const;

export function StandingIcon({ standing }: { standing: Standing }) {
  const { label, tone, icon } = STANDINGS[standing];
  return (
    <span className={`standing standing-${standing} toned tone-${tone}`} role="img" aria-label={label} title={label}>
      <Icon name={icon} />
    </span>
  );
}

export function WaitingNote({ feature }: { feature: string }) {
  const upstreams = useStatus(feature)?.answer?.waitingFor ?? [];
  return upstreams.length > 0 ? <p className="note">Waits for {upstreams.join(", ")}.</p> : null;
}

export function StatusBadge({ feature }: { feature: string }) {
  const { label, tone, icon } = STANDINGS[standingOf(useStatus(feature))];
  return (
    <span className={`badge tone-${tone}`}>
      <Icon name={icon} />
      {label}
    </span>
  );
}
