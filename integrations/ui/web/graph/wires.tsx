/** The edges, as one drawing under the cards. A field's lineage runs along them, from field to field. */
import { ViewportPortal } from "@xyflow/react";
import { memo } from "react";
import { endOf, type Layout, lastBendOf, pathOf, type Route } from "./layout.js";
import { type Lineage, type Link, nameOf } from "./lineage.js";

const CARDINALITY = { aggregation: "N:1", expansion: "1:N" };

const routeName = (from: string, to: string): string => `${from} ${to}`;
const nameOfRoute = ({ dep, to }: Route): string => routeName(dep.feature, to.feature.key);

/** It sits where the edge's own curve is halfway, since several edges end at one point. */
function Cardinality({ route, link }: { route: Route; link?: Link }) {
  if (route.dep.lineage === "identity") return null;
  const { x, y } = lastBendOf(route, link?.from.field, link?.to.field);
  return (
    <g className="cardinality">
      <rect x={x - 15} y={y - 9} width={30} height={18} rx={9} />
      <text x={x} y={y}>
        {CARDINALITY[route.dep.lineage]}
      </text>
    </g>
  );
}

const Dependency = memo(function Dependency({ route }: { route: Route }) {
  const { x, y } = endOf(route);
  return (
    <g className="wire">
      <path d={pathOf(route)} className={route.dep.optional ? "optional" : undefined} />
      <path d={`M${x - 6},${y - 3.5}l6,3.5l-6,3.5z`} className="tip" />
    </g>
  );
});

export function Wires({ layout: { routes }, lineage }: { layout: Layout; lineage: Lineage | undefined }) {
  const byName = new Map(routes.map((route) => [nameOfRoute(route), route]));
  const lit = (lineage?.links ?? []).flatMap((link) => {
    const route = byName.get(routeName(link.from.feature, link.to.feature));
    return route ? [{ route, link }] : [];
  });
  const linkByRoute = new Map(lit.map(({ route, link }) => [route, link]));
  const unlit = routes.filter((route) => !linkByRoute.has(route));
  return (
    <ViewportPortal>
      <svg className="wires" aria-hidden="true">
        <g className={lineage && "behind"}>
          {unlit.map((route) => (
            <Dependency key={nameOfRoute(route)} route={route} />
          ))}
          {unlit.map((route) => (
            <Cardinality key={nameOfRoute(route)} route={route} />
          ))}
        </g>
        {lit.map(({ route, link: { from, to, role } }) => (
          <path
            key={routeName(nameOf(from), nameOf(to))}
            className={`lit role-${role}${route.dep.optional ? " optional" : ""}`}
            d={pathOf(route, from.field, to.field)}
          />
        ))}
        {[...linkByRoute].map(([route, link]) => (
          <Cardinality key={nameOfRoute(route)} route={route} link={link} />
        ))}
      </svg>
    </ViewportPortal>
  );
}
