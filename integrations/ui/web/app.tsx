import { useLayoutEffect, useRef } from "react";
import type { Overview } from "../protocol.js";
import { type Address, links, useAddress } from "./address.js";
import { needsToken, useAnswer } from "./api.js";
import { ChangesPage } from "./changes/changes-page.js";
import { FeaturePage } from "./feature/feature-page.js";
import { GraphPage } from "./graph/graph-page.js";
import { CrashGuard, Empty, Loaded } from "./parts/states.js";
import { TokenForm } from "./parts/token-form.js";
import { TopBar } from "./parts/top-bar.js";
import { SamplePage } from "./sample/sample-page.js";
import { useShared } from "./shared-value.js";
import { StorePage } from "./store/store-page.js";

function Page({ address, overview }: { address: Address; overview: Overview }) {
  const { page, subject } = address;
  const feature = overview.features.find(({ key }) => key === subject);
  if (page === "graph") return <GraphPage features={overview.features} />;
  if (page === "changes") return <ChangesPage features={overview.features} />;
  if (page === "store") return <StorePage />;
  if (page === "feature" && feature) return <FeaturePage feature={feature} features={overview.features} />;
  if (page === "sample" && feature) return <SamplePage feature={feature} />;
  return (
    <Empty title={subject ? `This project has no feature ${subject}` : "There is no such page"}>
      The link may be from another project or version. <a href={links.graph()}>Go to the graph</a>.
    </Empty>
  );
}

function Project() {
  const address = useAddress();
  const overview = useAnswer("overview");
  const main = useRef<HTMLElement>(null);
  const place = `${address.page}/${address.subject}`;
  const shownPlace = useRef(place);

  // As after a real page load, the keyboard and screen readers start from the new page's top.
  useLayoutEffect(() => {
    if (shownPlace.current !== place) main.current?.focus();
    shownPlace.current = place;
  }, [place]);

  return (
    <>
      <button type="button" className="skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <TopBar page={address.page} overview={overview.answer} />
      <main ref={main} tabIndex={-1} key={place}>
        <CrashGuard>
          <Loaded asked={overview} what="the project">
            {(answer) => <Page address={address} overview={answer} />}
          </Loaded>
        </CrashGuard>
      </main>
    </>
  );
}

export function App() {
  return useShared(needsToken) ? <TokenForm /> : <Project />;
}
