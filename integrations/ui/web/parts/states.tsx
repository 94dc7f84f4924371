/** What stands in for content that is not there. Each says what to do next. */
import { Component, type ReactNode } from "react";
import type { Failure } from "../../protocol.js";
import { type Asked, refresh } from "../api.js";
import { Icon } from "./icon.js";

export function Empty({ title, children }: { title: string; children: ReactNode }) {
  return (
    <div className="state">
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}

function Loading({ what }: { what: string }) {
  return (
    <div className="state loading" role="status">
      <Icon name="spinner" />
      <p>Loading {what}…</p>
      <p className="if-slow">The first answer from a large store takes longest. Leave the page to cancel it.</p>
    </div>
  );
}

/** Asking again cannot mend these. */
const OWN_FAULTS = ["INVALID_FILTER", "INVALID_ARGUMENT", "UNKNOWN_COLUMN", "SAMPLE_NOT_FOUND", "NOT_PUSHED"];

export function Problem({ title, failure, children }: { title: string; failure: Failure; children?: ReactNode }) {
  return (
    <div className="problem" role="alert">
      <Icon name="alert" />
      <div>
        <h2>
          {title} <code>{failure.error}</code>
        </h2>
        <p className={failure.message.includes("\n") ? "mono" : undefined}>{failure.message}</p>
        {children}
        {!OWN_FAULTS.includes(failure.error) && (
          <button type="button" className="button" onClick={refresh}>
            Try again
          </button>
        )}
      </div>
    </div>
  );
}

interface LoadedProps<T> {
  asked: Asked<T>;
  what: string;
  /** Shown with a failure. */
  remedy?: ReactNode;
  children: (answer: T) => ReactNode;
}

export function Loaded<T>({ asked: { answer, failure, isLoading }, what, remedy, children }: LoadedProps<T>) {
  if (answer !== undefined) {
    return (
      <div className="loaded" aria-busy={isLoading}>
        {children(answer)}
      </div>
    );
  }
  if (!failure || isLoading) return <Loading what={what} />;
  return (
    <Problem title={`Cannot show ${what}`} failure={failure}>
      {remedy}
    </Problem>
  );
}

/** Without this, an error while drawing would leave the whole window blank. */
export class CrashGuard extends Component<{ children: ReactNode }, { error?: unknown }> {
  override state: { error?: unknown } = {};

  static getDerivedStateFromError(error: unknown) {
    return { error };
  }

  override render() {
    if (this.state.error === undefined) return this.props.children;
    return (
      <Empty title="This page could not be drawn">
        Reload it. If that does not help, this is a bug in metaxy-ts: <code>{String(this.state.error)}</code>
      </Empty>
    );
  }
}
