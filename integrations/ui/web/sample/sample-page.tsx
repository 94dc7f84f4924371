/** Why one sample is in the state that it is in. */
import type { Explained, FeatureOutline, SampleId } from "../../protocol.js";
import { idIn, idParams, links, useAddress, useTitle } from "../address.js";
import { useAnswer } from "../api.js";
import { Cell } from "../feature/row-table.js";
import { count, describeId, time } from "../format.js";
import { Icon } from "../parts/icon.js";
import { Facts, Hash, Section } from "../parts/layout.js";
import { Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";
import { Causes } from "./causes.js";
import { SAMPLE_STATES, SampleBadge, SampleLink } from "./sample-parts.js";

function Versions({ versions }: { versions: Readonly<Record<string, string>> }) {
  return (
    <span className="row wraps">
      {Object.entries(versions).map(([field, version]) => (
        <span key={field}>
          <code className="faint">{field}</code> <Hash value={version} />
        </span>
      ))}
    </span>
  );
}

function History({ history, historyRows }: Explained) {
  const hasSeveralIds = new Set(history.map(({ id }) => describeId(id))).size > 1;
  return (
    <Section
      title="History"
      note={historyRows > history.length && `The latest ${count(history.length)} of ${count(historyRows)} rows.`}
    >
      <Table
        rows={history}
        empty="No row has been written for this sample."
        columns={[
          { title: "Time", cell: (it) => time(it.time) },
          {
            title: "Event",
            cell: (it) => (
              <>
                {it.event} {it.isCurrent && <span className="badge tone-good">current</span>}
                {hasSeveralIds && <p className="mono note">{describeId(it.id)}</p>}
              </>
            ),
          },
          { title: "Feature version", cell: (it) => <Hash value={it.featureVersion} /> },
          { title: "Data versions", kind: "wide", cell: (it) => <Versions versions={it.versions} /> },
          { title: "Run", cell: (it) => it.run && <Hash value={it.run} /> },
        ]}
      />
    </Section>
  );
}

function Elsewhere({ feature, id }: { feature: string; id: SampleId }) {
  return (
    <Section title="Across the graph">
      <Loaded asked={useAnswer("journey", { feature, ...idParams(id) })} what="the other features">
        {({ features }) => (
          <Table
            rows={features}
            empty="No other feature knows this sample."
            columns={[
              {
                title: "Feature",
                cell: (it) => (
                  <a href={it.id ? links.sample(it.feature, it.id) : links.feature(it.feature)}>{it.feature}</a>
                ),
              },
              { title: "State", cell: (it) => it.state && <SampleBadge state={it.state} /> },
              { title: "Summary", kind: "wide", cell: (it) => <span className="note">{it.summary}</span> },
            ]}
          />
        )}
      </Loaded>
    </Section>
  );
}

function Explanation({ feature, id, explained }: { feature: FeatureOutline; id: SampleId; explained: Explained }) {
  const { state, summary, causes, fields, row, inputs } = explained;
  return (
    <>
      <section className={`notice verdict tone-${SAMPLE_STATES[state].tone}`} aria-label="Explanation">
        <p className="row">
          <SampleBadge state={state} />
          <strong>{summary}</strong>
        </p>
        <Causes causes={causes} />
      </section>
      {row && (
        <Section title="Stored row">
          <div className="panel padded values">
            <Facts facts={Object.fromEntries(row.map(({ name, value }) => [name, <Cell key={name} text={value} />]))} />
          </div>
        </Section>
      )}
      {feature.deps.length > 0 && (
        <>
          <Section
            title="Fields"
            note="A field is stale when the provenance that its inputs give now is not the stored one."
          >
            <Table
              rows={fields}
              empty="Nothing is stored or expected for this sample."
              columns={[
                {
                  title: "Field",
                  cell: ({ field }) => <a href={links.graph({ feature: feature.key, field })}>{field}</a>,
                },
                { title: "Stored", cell: (it) => it.stored && <Hash value={it.stored} /> },
                { title: "Expected", cell: (it) => it.expected && <Hash value={it.expected} /> },
                {
                  title: "State",
                  kind: "wide",
                  cell: (it) => it.stored && it.expected && <SampleBadge state={it.changed ? "stale" : "up_to_date"} />,
                },
              ]}
            />
          </Section>
          <Section title="Inputs" note="The upstream rows that it is computed from now, up to 20 of each feature.">
            <Table
              rows={inputs}
              empty="No upstream row accounts for this sample."
              columns={[
                { title: "Input", cell: (it) => <SampleLink feature={it.feature} id={it.id} /> },
                { title: "Data versions", kind: "wide", cell: (it) => <Versions versions={it.versions} /> },
                { title: "Written", cell: (it) => time(it.time) },
              ]}
            />
          </Section>
        </>
      )}
      <History {...explained} />
      <Elsewhere feature={feature.key} id={id} />
    </>
  );
}

export function SamplePage({ feature }: { feature: FeatureOutline }) {
  const id = idIn(useAddress());
  const asked = useAnswer("explain", { feature: feature.key, ...idParams(id) });
  useTitle(`${describeId(id)} in ${feature.key}`);
  return (
    <div className="page">
      <header className="page-head">
        <a className="back" href={links.feature(feature.key)}>
          <Icon name="left" /> {feature.key}
        </a>
        <h1 className="row">
          {Object.entries(id).map(([column, value]) => (
            <span key={column}>
              <span className="id-column">{column}</span> <bdi>{value}</bdi>
            </span>
          ))}
        </h1>
      </header>
      <Loaded
        asked={asked}
        what="the explanation"
        remedy={<a href={links.feature(feature.key)}>Choose a row of {feature.key}</a>}
      >
        {(explained) => <Explanation feature={feature} id={id} explained={explained} />}
      </Loaded>
    </div>
  );
}
