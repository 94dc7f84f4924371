import type { DepOutline, FeatureOutline, FieldRef } from "../../protocol.js";
import { links } from "../address.js";
import { useAnswer } from "../api.js";
import { codeVersion } from "../format.js";
import { nameOf } from "../graph/lineage.js";
import { Facts, Hash, Section } from "../parts/layout.js";
import { Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";

const LINEAGES = { identity: "One row per upstream row", aggregation: "One row per", expansion: "Many rows per" };

function LineageText({ dep: { lineage, on, optional } }: { dep: DepOutline }) {
  return (
    <>
      {LINEAGES[lineage]} <code>{on.join(", ")}</code> {optional && <span className="badge tone-plain">optional</span>}
    </>
  );
}

function FieldLinks({ fields }: { fields: readonly FieldRef[] }) {
  return (
    <span className="row wraps">
      {fields.map((field) => (
        <a key={nameOf(field)} href={links.graph({ ...field })}>
          {field.feature}
          <span className="field-name">{field.field}</span>
        </a>
      ))}
    </span>
  );
}

export function SpecTab({ feature, features }: { feature: FeatureOutline; features: readonly FeatureOutline[] }) {
  const { key, fields, deps } = feature;
  const dependents = features.flatMap((other) =>
    other.deps.filter((dep) => dep.feature === key).map((dep) => ({ key: other.key, dep })),
  );
  const edges = (rows: readonly { key: string; dep: DepOutline }[], empty: string) => (
    <Table
      rows={rows}
      empty={empty}
      columns={[
        { title: "Feature", cell: (it) => <a href={links.feature(it.key, { tab: "spec" })}>{it.key}</a> },
        { title: "Lineage", kind: "wide", cell: (it) => <LineageText dep={it.dep} /> },
        {
          title: "Filters",
          kind: "wide",
          cell: ({ dep }) => (dep.filters.length > 0 ? <code>{dep.filters.join("\n")}</code> : null),
        },
      ]}
    />
  );
  return (
    <Loaded asked={useAnswer("definition", { feature: key })} what="the spec">
      {(definition) => (
        <>
          <div className="panel padded">
            <Facts
              facts={{
                Project: feature.project,
                "ID columns": <code>{feature.idColumns.join(", ")}</code>,
                Table: <code>{definition.tableName}</code>,
                ...(definition.source && { "Defined in": <code>{definition.source}</code> }),
                "Feature version": <Hash value={feature.version} />,
                "Code version": <Hash value={definition.codeVersion} />,
                "Definition version": <Hash value={definition.definitionVersion} />,
              }}
            />
          </div>
          <Section title="Fields" note="Choose one to see its lineage in the graph.">
            <Table
              rows={fields}
              columns={[
                { title: "Field", cell: (it) => <a href={links.graph({ feature: key, field: it.key })}>{it.key}</a> },
                { title: "Code version", cell: (it) => <code>{codeVersion(it.codeVersion)}</code> },
                { title: "Field version", cell: (it) => <Hash value={it.version} /> },
                {
                  title: "Computed from",
                  kind: "wide",
                  cell: (it) => (it.parents.length > 0 ? <FieldLinks fields={it.parents} /> : null),
                },
              ]}
            />
          </Section>
          <Section title="Depends on">
            {edges(
              deps.map((dep) => ({ key: dep.feature, dep })),
              "Nothing. This is a root: your code lists its samples and their versions.",
            )}
          </Section>
          <Section title="Used by">{edges(dependents, "No feature here depends on this one.")}</Section>
          <details className="panel padded">
            <summary>The spec as JSON</summary>
            <pre>{definition.spec}</pre>
          </details>
        </>
      )}
    </Loaded>
  );
}
