/** The pieces that pages are laid out with. */
import type { ReactNode } from "react";

export function Section({ title, note, children }: { title: string; note?: ReactNode; children: ReactNode }) {
  return (
    <section className="section" aria-label={title}>
      <h2>{title}</h2>
      {note && <p className="note">{note}</p>}
      {children}
    </section>
  );
}

export function Facts({ facts }: { facts: Readonly<Record<string, ReactNode>> }) {
  return (
    <dl className="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Figure({ label, value, note }: { label: string; value: string; note?: string }) {
  return (
    <div className="figure">
      <span>{label}</span>
      <strong>{value}</strong>
      {note && <small>{note}</small>}
    </div>
  );
}

interface TabsProps<Name extends string> {
  labels: Readonly<Record<Name, string>>;
  current: Name;
  linkTo: (name: Name) => string;
}

/** The name that the address asks for, or else the first. */
export function chosenAmong<Name extends string>(
  labels: Readonly<Record<Name, unknown>>,
  asked: string | undefined,
): Name {
  const names = Object.keys(labels) as [Name, ...Name[]];
  return names.find((name) => name === asked) ?? names[0];
}

export function Tabs<Name extends string>({ labels, current, linkTo }: TabsProps<Name>) {
  return (
    <nav className="tabs" aria-label="Views">
      {(Object.keys(labels) as Name[]).map((name) => (
        <a key={name} href={linkTo(name)} aria-current={name === current ? "page" : undefined}>
          {labels[name]}
        </a>
      ))}
    </nav>
  );
}

/** Shows the start of a version. Copying it, or pointing at it, gives the whole. */
export function Hash({ value }: { value: string }) {
  return (
    <code className="hash" title={value}>
      {value}
    </code>
  );
}

export function Check({
  label,
  checked,
  onChange,
}: {
  label: string;
  checked: boolean;
  onChange: (on: boolean) => void;
}) {
  return (
    <label className="check">
      <input type="checkbox" checked={checked} onChange={(event) => onChange(event.target.checked)} />
      {label}
    </label>
  );
}
