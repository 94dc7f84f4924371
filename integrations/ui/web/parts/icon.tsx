const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 1 0 0-12.5";

const PATHS = {
  check: `${RING}M5.4 8.2l1.8 1.8l3.4-3.7`,
  clock: `${RING}M8 4.8V8l2.1 1.4`,
  alert: `${RING}M8 4.9v3.5M8 10.9v.2`,
  ring: RING,
  source: "M2.75 4c0-2.7 10.5-2.7 10.5 0s-10.5 2.7-10.5 0v8c0 2.7 10.5 2.7 10.5 0V4M2.75 8c0 2.7 10.5 2.7 10.5 0",
  spinner: "M8 1.75A6.25 6.25 0 1 1 1.75 8",
  search: "M7 2.25a4.75 4.75 0 1 0 0 9.5a4.75 4.75 0 1 0 0-9.5M10.5 10.5l3.25 3.25",
  refresh: "M13.4 9.6A5.6 5.6 0 1 1 12.9 5.2M13.5 2v3.5H10",
  sun: "M8 5.25a2.75 2.75 0 1 0 0 5.5a2.75 2.75 0 1 0 0-5.5M8 1.5v1M8 13.5v1M1.5 8h1M13.5 8h1M3.4 3.4l.7.7M11.9 11.9l.7.7M3.4 12.6l.7-.7M11.9 4.1l.7-.7",
  moon: "M13.75 9.5A6 6 0 1 1 6.5 2.25a5.2 5.2 0 0 0 7.25 7.25",
  help: `${RING}M6.2 6.3c.3-2 3.6-1.9 3.6.1c0 1.2-1.8 1.3-1.8 2.4M8 11.1v.2`,
  close: "M4 4l8 8M12 4l-8 8",
  right: "M6 3.5L10.5 8L6 12.5",
  left: "M10 3.5L5.5 8L10 12.5",
  arrow: "M3 8h10M9 4l4 4l-4 4",
  up: "M8 13V3M4 7l4-4l4 4",
  down: "M8 3v10M4 9l4 4l4-4",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  fit: "M2.5 6V2.5H6M10 2.5h3.5V6M13.5 10v3.5H10M6 13.5H2.5V10",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg className={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

export function IconButton({ name, label, onClick }: { name: IconName; label: string; onClick: () => void }) {
  return (
    <button type="button" className="icon-button" aria-label={label} title={label} onClick={onClick}>
      <Icon name={name} />
    </button>
  );
}
