import type { StoreReport, SystemReport } from "../../protocol.js";
import { links, useAddress, useTitle } from "../address.js";
import { useAnswer } from "../api.js";
import { bytes, count, counted, time } from "../format.js";
import { chosenAmong, Figure, Tabs } from "../parts/layout.js";
import { Empty, Loaded } from "../parts/states.js";
import { Caches, Merges, Parts, Queries, sum, Workloads } from "./system-tabs.js";

const TABS = { parts: "Parts", merges: "Merges", caches: "Caches", workloads: "Workloads", queries: "Queries" };
const VIEWS = { parts: Parts, merges: Merges, caches: Caches, workloads: Workloads, queries: Queries };

function System({ system }: { system: SystemReport }) {
  const tab = chosenAmong(TABS, useAddress().params.tab);
  const View = VIEWS[tab];
  const { tables, commits } = system;
  const [latest] = commits;
  return (
    <>
      <div className="figures panel">
        <Figure
          label="Size"
          value={bytes(sum(tables, (it) => it.bytes))}
          note={`in ${counted(tables.length, "table")}`}
        />
        <Figure label="Rows" value={count(sum(tables, (it) => it.rows))} note="with their history" />
        <Figure
          label="Parts"
          value={count(sum(tables, (it) => it.parts))}
          note={`at most ${count(Math.max(0, ...tables.map((it) => it.parts)))} in one table`}
        />
        <Figure
          label="Commits"
          value={count(latest?.commit ?? 0)}
          note={latest ? `last at ${time(latest.time)}` : "none yet"}
        />
      </div>
      <Tabs labels={TABS} current={tab} linkTo={(name) => links.store({ tab: name })} />
      <View {...system} />
    </>
  );
}

function Report({ name, type, location, hashAlgorithm, filteredFeatures, system }: StoreReport) {
  return (
    <div className="page">
      <header className="page-head">
        <div className="row">
          <h1>{name ? `Store ${name}` : "Store"}</h1>
          <span className="badge tone-plain">{type}</span>
          <span className="badge tone-plain">{hashAlgorithm}</span>
        </div>
        <p className="note">
          <code>{location}</code>
        </p>
      </header>
      {system && filteredFeatures.length > 0 && (
        <p className="notice tone-other">
          The profile hides rows of {filteredFeatures.join(", ")}, so these figures leave out those features.
        </p>
      )}
      {system ? (
        <System system={system} />
      ) : (
        <Empty title={"Parts, merges and caches are shown only for a native store"}>
          For this store, ask the database itself. The <a href={links.graph()}>graph</a>, rows, explanations and changes
          work on every store.
        </Empty>
      )}
    </div>
  );
}

export function StorePage() {
  useTitle("Store");
  return (
    <Loaded asked={useAnswer("store")} what="the store">
      {(report) => <Report {...report} />}
    </Loaded>
  );
}
