import type { ColumnOutline, FeatureOutline } from "../../protocol.js";
import { useAnswer } from "../api.js";
import { Section } from "../parts/layout.js";
import { Loaded } from "../parts/states.js";
import { Table, type TableColumn } from "../parts/table.js";

const NAME_AND_TYPE: readonly TableColumn<ColumnOutline>[] = [
  {
    title: "Name",
    cell: ({ name, role }) => (
      <>
        <code>{name}</code> {role === "id" && <span className="badge tone-info">ID</span>}
      </>
    ),
  },
  {
    title: "Type",
    kind: "wide",
    cell: ({ type }) => <code className="note">{type === "null" ? "not known yet" : type}</code>,
  },
];

export function ColumnsTab({ feature }: { feature: FeatureOutline }) {
  return (
    <Loaded asked={useAnswer("columns", { feature: feature.key })} what="the columns">
      {({ columns }) => (
        <>
          <Section title="Own columns">
            <Table
              rows={columns.filter(({ role }) => role !== "system")}
              columns={[...NAME_AND_TYPE, { title: "Description", kind: "wide", cell: (it) => it.description }]}
            />
          </Section>
          <Section title="System columns" note="Metaxy adds these to every row. Filters can use them too.">
            <Table rows={columns.filter(({ role }) => role === "system")} columns={NAME_AND_TYPE} />
          </Section>
        </>
      )}
    </Loaded>
  );
}
