import type { FeatureOutline } from "../../protocol.js";
import { links, useAddress, useTitle } from "../address.js";
import { Icon } from "../parts/icon.js";
import { chosenAmong, Tabs } from "../parts/layout.js";
import { Problem } from "../parts/states.js";
import { StatusBadge, WaitingNote } from "../parts/status.js";
import { useFetchedStatuses, useStatus } from "../statuses.js";
import { ColumnsTab } from "./columns-tab.js";
import { RowsTab } from "./rows-tab.js";
import { SpecTab } from "./spec-tab.js";
import { VersionsTab } from "./versions-tab.js";

const TABS = { rows: "Rows", spec: "Spec", columns: "Columns", versions: "Versions" };
const VIEWS = { rows: RowsTab, spec: SpecTab, columns: ColumnsTab, versions: VersionsTab };

export function FeaturePage({ feature, features }: { feature: FeatureOutline; features: readonly FeatureOutline[] }) {
  const { key, description, isExternal, project } = feature;
  const tab = chosenAmong(TABS, useAddress().params.tab);
  const View = VIEWS[tab];
  const failure = useStatus(key)?.failure;
  useFetchedStatuses([key]);
  useTitle(key);
  return (
    <div className="page">
      <header className="page-head">
        <a className="back" href={links.graph({ feature: key })}>
          <Icon name="left" /> Graph
        </a>
        <div className="row">
          <h1>{key}</h1>
          <StatusBadge feature={key} />
          {isExternal && <span className="badge tone-plain">From the project {project}</span>}
        </div>
        {description && <p className="note">{description}</p>}
        <WaitingNote feature={key} />
      </header>
      {failure && <Problem title="Cannot work out the status" failure={failure} />}
      <Tabs labels={TABS} current={tab} linkTo={(name) => links.feature(key, { tab: name })} />
      <View feature={feature} features={features} />
    </div>
  );
}
