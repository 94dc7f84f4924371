import type { FeatureOutline } from "../../protocol.js";
import { links } from "../address.js";
import { useAnswer } from "../api.js";
import { time } from "../format.js";
import { Hash, Section } from "../parts/layout.js";
import { Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";

export function VersionsTab({ feature: { key, version: current } }: { feature: FeatureOutline }) {
  const unwritten = { version: current, rowsWritten: 0, firstWrite: null, lastWrite: null };
  return (
    <Section
      title="Feature versions"
      note={
        <>
          A new code version, here or upstream, starts a new feature version. The rows of earlier ones are kept.{" "}
          <a href={links.changes()}>See what changed between pushes</a>.
        </>
      }
    >
      <Loaded asked={useAnswer("versions", { feature: key })} what="the versions">
        {({ versions }) => (
          <Table
            rows={versions.some(({ version }) => version === current) ? versions : [unwritten, ...versions]}
            columns={[
              {
                title: "Version",
                kind: "wide",
                cell: ({ version }) => (
                  <>
                    <Hash value={version} /> {version === current && <span className="badge tone-good">current</span>}
                  </>
                ),
              },
              { title: "First write", cell: (it) => it.firstWrite && time(it.firstWrite) },
              { title: "Last write", cell: (it) => it.lastWrite && time(it.lastWrite) },
              { title: "Rows written", number: (it) => it.rowsWritten },
              {
                title: "Rows",
                cell: ({ version, rowsWritten }) =>
                  rowsWritten > 0 ? (
                    <a href={links.feature(key, version === current ? {} : { version })}>Show rows</a>
                  ) : null,
              },
            ]}
          />
        )}
      </Loaded>
    </Section>
  );
}
