import { useRef } from "react";
import type { Overview } from "../../protocol.js";
import { go, links } from "../address.js";
import { refresh } from "../api.js";
import { useShortcuts } from "../shortcuts.js";
import { Icon, IconButton } from "./icon.js";
import { ThemeButton } from "./theme-button.js";

const SECTIONS = [
  { label: "Graph", link: links.graph(), pages: ["graph", "feature", "sample"] },
  { label: "Changes", link: links.changes(), pages: ["changes"] },
  { label: "Store", link: links.store(), pages: ["store"] },
];

const KEYS = [
  [["g", "c", "s"], "Go to the graph, the changes or the store"],
  [["/"], "Search the features, or filter the rows"],
  [["←", "↑", "↓", "→"], "Move through the list or the graph"],
  [["Enter"], "Choose the feature or field in focus"],
  [["o"], "Open the chosen feature"],
  [["Esc"], "Clear the choice"],
  [["+", "-", "0"], "Zoom in, zoom out, or fit the graph"],
  [["[", "]"], "Previous or next page of rows"],
  [["r"], "Read the store again"],
  [["?"], "Show this list"],
] as const;

export function TopBar({ page, overview }: { page: string; overview: Overview | undefined }) {
  const help = useRef<HTMLDialogElement>(null);
  const showHelp = (): void => help.current?.showModal();
  useShortcuts({
    g: () => go(links.graph()),
    c: () => go(links.changes()),
    s: () => go(links.store()),
    r: refresh,
    "?": showHelp,
  });
  return (
    <header className="top-bar">
      <a className="brand" href={links.graph()}>
        <img src="icon.svg" alt="Metaxy" width={22} height={22} />
        <span>{overview?.project ?? "Metaxy"}</span>
      </a>
      <nav aria-label="Sections">
        {SECTIONS.map(({ label, link, pages }) => (
          <a key={label} href={link} aria-current={pages.includes(page) ? "page" : undefined}>
            {label}
          </a>
        ))}
      </nav>
      {overview && (
        <span className="store-name" title="The store that is shown. This page cannot change it.">
          <Icon name="source" />
          {[overview.store.name, overview.store.type, "read-only"].filter(Boolean).join(" · ")}
        </span>
      )}
      {overview?.store.profile && (
        <span className="badge tone-other profile" title="This profile decides which rows are shown and counted.">
          Profile {overview.store.profile}
        </span>
      )}
      <IconButton name="refresh" label="Read the store again" onClick={refresh} />
      <ThemeButton />
      <IconButton name="help" label="Keyboard shortcuts" onClick={showHelp} />
      <dialog ref={help} aria-label="Keyboard shortcuts">
        <div className="row spread">
          <h2>Keyboard shortcuts</h2>
          <IconButton name="close" label="Close" onClick={() => help.current?.close()} />
        </div>
        <dl className="facts">
          {KEYS.map(([keys, action]) => (
            <div key={action}>
              <dt>
                {keys.map((key) => (
                  <kbd key={key}>{key}</kbd>
                ))}
              </dt>
              <dd>{action}</dd>
            </div>
          ))}
        </dl>
      </dialog>
    </header>
  );
}
