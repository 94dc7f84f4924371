/** Everything that decides what is shown lives after the `#`, so the address is always a link to this very view. */
import { useEffect, useMemo, useSyncExternalStore } from "react";
import type { SampleId } from "../protocol.js";

export type Params = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Address {
  readonly page: string;
  /** The feature that the page is about, if it is about one. */
  readonly subject: string;
  readonly params: Readonly<Record<string, string>>;
}

const ID_PREFIX = "id.";

/** Leaves out what is undefined or false. */
export function queryOf(params: Params): string {
  const given = Object.entries(params).filter(([, value]) => value !== undefined && value !== false);
  const query = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return query && `?${query.replaceAll("%2F", "/")}`;
}

export const idParams = (id: SampleId): Params =>
  Object.fromEntries(Object.entries(id).map(([column, value]) => [ID_PREFIX + column, value]));

export const idIn = ({ params }: Address): SampleId =>
  Object.fromEntries(
    Object.entries(params).flatMap(([name, value]) =>
      name.startsWith(ID_PREFIX) ? [[name.slice(ID_PREFIX.length), value]] : [],
    ),
  );

export const links = {
  graph: (params: Params = {}) => `#/graph${queryOf(params)}`,
  feature: (key: string, params: Params = {}) => `#/feature/${key}${queryOf(params)}`,
  sample: (key: string, id: SampleId) => `#/sample/${key}${queryOf(idParams(id))}`,
  changes: (params: Params = {}) => `#/changes${queryOf(params)}`,
  store: (params: Params = {}) => `#/store${queryOf(params)}`,
};

export function go(link: string): void {
  location.hash = link;
}

/** For a change that the Back button should pass over, such as a letter typed. */
export function replace(link: string): void {
  history.replaceState(null, "", link);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

function parse(hash: string): Address {
  const [path = ""] = hash.split("?", 1);
  const [, page, ...subject] = path.split("/");
  const params = Object.fromEntries(new URLSearchParams(hash.slice(path.length)));
  return { page: page || "graph", subject: subject.join("/"), params };
}

function subscribe(notify: () => void): () => void {
  addEventListener("hashchange", notify);
  return () => removeEventListener("hashchange", notify);
}

export function useAddress(): Address {
  const hash = useSyncExternalStore(subscribe, () => location.hash);
  return useMemo(() => parse(hash), [hash]);
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Metaxy`;
  }, [title]);
}
