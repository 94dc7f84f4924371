/** Places features in columns from left to right, and routes their edges between the cards. */
import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel } from "@dagrejs/dagre";
import type { DepOutline, FeatureOutline } from "../../protocol.js";

/** In pixels. graph.css gives the cards' parts the same heights. */
const CARD = { width: 216, head: 54, counts: 40, field: 24, padding: 5 };

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Box extends Point {
  readonly width: number;
  readonly height: number;
  readonly feature: FeatureOutline;
}

export interface Route {
  readonly from: Box;
  readonly to: Box;
  readonly dep: DepOutline;
  /** Where it crosses the middle of each column on its way. */
  readonly via: readonly Point[];
}

export interface Layout {
  readonly boxes: ReadonlyMap<string, Box>;
  readonly routes: readonly Route[];
}

/** With counts, the card of every feature but a root has a strip for them below its head. */
export function layOut(features: readonly FeatureOutline[], withCounts: boolean): Layout {
  const heightOf = ({ fields, deps }: FeatureOutline): number =>
    CARD.head + (withCounts && deps.length > 0 ? CARD.counts : 0) + fields.length * CARD.field + 2 * CARD.padding;
  // The graph keeps its nodes in plain objects, so a feature named "constructor" cannot be a node's name.
  const names = new Map(features.map(({ key }, position) => [key, `n${position}`]));
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>();
  graph.setGraph({ rankdir: "LR", nodesep: 24, edgesep: 14, ranksep: 72 });
  const nodes = features.map((feature, position) => {
    const label: NodeLabel = { width: CARD.width, height: heightOf(feature) };
    graph.setNode(`n${position}`, label);
    return { feature, label };
  });
  const edges = features.flatMap(({ key, deps }, position) =>
    deps.flatMap((dep) => {
      const source = names.get(dep.feature);
      if (source === undefined) return [];
      const label: EdgeLabel = {};
      graph.setEdge(source, `n${position}`, label);
      return [{ key, dep, label }];
    }),
  );
  layout(graph);

  const boxes = new Map<string, Box>();
  for (const { feature, label } of nodes) {
    const { x = 0, y = 0, width, height } = label;
    boxes.set(feature.key, { feature, x: x - width / 2, y: y - height / 2, width, height });
  }
  const routes = edges.flatMap(({ key, dep, label: { points = [] } }) => {
    const [from, to] = [boxes.get(dep.feature), boxes.get(key)];
    // After the point on the source's border, they alternate between the gaps and the columns.
    const via = points.slice(1, -1).filter((_, position) => position % 2 === 1);
    return from && to ? [{ from, to, dep, via }] : [];
  });
  return { boxes, routes };
}

function heightAt({ y, height, feature: { fields } }: Box, field: string | undefined): number {
  const position = fields.findIndex(({ key }) => key === field);
  return y + (position < 0 ? CARD.head / 2 : height - CARD.padding - (fields.length - position - 0.5) * CARD.field);
}

export const endOf = ({ to }: Route, field?: string): Point => ({ x: to.x, y: heightAt(to, field) });

/** The middle of the curve that leads into the target. */
export function lastBendOf(route: Route, fromField?: string, toField?: string): Point {
  const last = route.via.at(-1) ?? { x: route.from.x + CARD.width / 2, y: heightAt(route.from, fromField) };
  const end = endOf(route, toField);
  return { x: (last.x + CARD.width / 2 + end.x) / 2, y: (last.y + end.y) / 2 };
}

/** An SVG path between two cards' heads, or between two of their fields. */
export function pathOf(route: Route, fromField?: string, toField?: string): string {
  let at: Point = { x: route.from.x + CARD.width, y: heightAt(route.from, fromField) };
  let path = `M${at.x},${at.y}`;
  const curveTo = ({ x, y }: Point): string => `C${(at.x + x) / 2},${at.y} ${(at.x + x) / 2},${y} ${x},${y}`;
  for (const { x, y } of route.via) {
    path += `${curveTo({ x: x - CARD.width / 2, y })}h${CARD.width}`;
    at = { x: x + CARD.width / 2, y };
  }
  return path + curveTo(endOf(route, toField));
}

/** Where an arrow key leads: sideways along an edge, or up and down within the column. */
export function neighbourOf({ boxes, routes }: Layout, box: Box, key: string): Box | undefined {
  const column = [...boxes.values()].filter(({ x }) => x === box.x);
  const candidates: Record<string, Box[]> = {
    ArrowLeft: routes.filter(({ to }) => to === box).map(({ from }) => from),
    ArrowRight: routes.filter(({ from }) => from === box).map(({ to }) => to),
    ArrowUp: column.filter(({ y }) => y < box.y),
    ArrowDown: column.filter(({ y }) => y > box.y),
  };
  const distance = ({ x, y }: Box): number => Math.hypot(x - box.x, y - box.y);
  return candidates[key]?.sort((left, right) => distance(left) - distance(right))[0];
}
