/** A graph that can be panned, zoomed and walked with the arrow keys. The caller draws the cards. */
import {
  Background,
  getViewportForBounds,
  MiniMap,
  type Node,
  type NodeProps,
  Panel,
  ReactFlow,
  ReactFlowProvider,
  useReactFlow,
  useViewportStore,
} from "@xyflow/react";
import { type KeyboardEvent, type ReactNode, useEffect, useEffectEvent, useMemo, useRef } from "react";
import type { FeatureOutline } from "../../protocol.js";
import { IconButton } from "../parts/icon.js";
import { useShortcuts } from "../shortcuts.js";
import { type Box, type Layout, neighbourOf } from "./layout.js";
import type { Lineage } from "./lineage.js";
import { Wires } from "./wires.js";

interface CanvasProps {
  layout: Layout;
  lineage?: Lineage | undefined;
  /** Must keep its identity between renders, or every card is drawn again. */
  card: (feature: FeatureOutline) => ReactNode;
  onClear?: () => void;
  /** Leaves the mouse wheel to the page around it. */
  isEmbedded?: boolean;
}

type CardNode = Node<{ content: ReactNode }>;

const NODE_TYPES = { card: ({ data }: NodeProps<CardNode>) => data.content };
const ZOOM = { least: 0.01, named: 0.25, legible: 0.6, detailed: 0.42, natural: 1, most: 1.75 };
const MARGIN = 28;
const MINIMAP_FROM = 25;

function useCamera(layout: Layout) {
  const flow = useReactFlow();
  const width = useViewportStore((state) => state.width);
  const height = useViewportStore((state) => state.height);

  const whole = () => {
    const boxes = [...layout.boxes.values()];
    const [right, bottom] = [boxes.map((box) => box.x + box.width), boxes.map((box) => box.y + box.height)];
    const bounds = { x: 0, y: 0, width: Math.max(...right), height: Math.max(...bottom) };
    return getViewportForBounds(bounds, width, height, ZOOM.least, ZOOM.natural, `${MARGIN}px`);
  };
  const beginning = () => {
    const zoom = ZOOM.legible;
    const topmost = [...layout.boxes.values()].filter(({ y }) => y * zoom < height);
    return { x: MARGIN - Math.min(...topmost.map(({ x }) => x)) * zoom, y: MARGIN, zoom };
  };
  const centre = (box: Box, zoom: number): void =>
    void flow.setViewport({
      x: width / 2 - (box.x + box.width / 2) * zoom,
      y: Math.max(height / 2 - (box.height / 2) * zoom, MARGIN) - box.y * zoom,
      zoom,
    });
  return {
    isReady: width > 0,
    fit: (): void => void flow.setViewport(whole()),
    /** Shows everything, unless that would make this card, or else even the names, too small to read. */
    frame(box: Box | undefined): void {
      const all = whole();
      if (box && all.zoom < ZOOM.detailed) centre(box, ZOOM.legible);
      else void flow.setViewport(all.zoom < ZOOM.named ? beginning() : all);
    },
    /** Moves only if the card is out of sight or too small to read. */
    reveal(box: Box): void {
      const { x, y, zoom } = flow.getViewport();
      const [left, top] = [x + box.x * zoom, y + box.y * zoom];
      const isInside = left >= 0 && top >= 0 && left + box.width * zoom <= width && top + box.height * zoom <= height;
      if (!isInside || zoom < ZOOM.detailed) centre(box, Math.max(zoom, ZOOM.legible));
    },
  };
}

function Flow({ layout, lineage, card, onClear, isEmbedded }: CanvasProps) {
  const flow = useReactFlow();
  const camera = useCamera(layout);
  const isFar = useViewportStore((state) => state.transform[2] < ZOOM.detailed);
  const chosen = lineage && layout.boxes.get(lineage.choice.feature);
  const nodes = useMemo(
    () =>
      [...layout.boxes.values()].map(
        ({ feature, x, y, width, height }): CardNode => ({
          id: feature.key,
          type: "card",
          position: { x, y },
          width,
          height,
          data: { content: card(feature) },
        }),
      ),
    [layout, card],
  );

  const framed = useRef<Layout>(undefined);
  const follow = useEffectEvent((shown: Layout, box: Box | undefined) => {
    if (framed.current !== shown) camera.frame(box);
    else if (box) camera.reveal(box);
    framed.current = shown;
  });
  useEffect(() => {
    if (camera.isReady) follow(layout, chosen);
  }, [camera.isReady, layout, chosen]);

  const zoomIn = (): void => void flow.zoomIn();
  const zoomOut = (): void => void flow.zoomOut();
  useShortcuts({ "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: camera.fit });

  const boxAround = (element: Element): Box | undefined =>
    layout.boxes.get(element.closest<HTMLElement>(".react-flow__node")?.dataset.id ?? "");
  const walk = (event: KeyboardEvent<HTMLElement>): void => {
    const box = event.target instanceof Element && !event.altKey && boxAround(event.target);
    const next = box && neighbourOf(layout, box, event.key);
    if (!next) return;
    event.preventDefault();
    event.currentTarget.querySelector<HTMLElement>(`[data-id="${CSS.escape(next.feature.key)}"] a`)?.focus();
  };

  return (
    <ReactFlow
      className={isFar ? "far" : undefined}
      aria-label="Feature graph"
      nodes={nodes}
      nodeTypes={NODE_TYPES}
      minZoom={ZOOM.least}
      maxZoom={ZOOM.most}
      nodesDraggable={false}
      nodesConnectable={false}
      nodesFocusable={false}
      elementsSelectable={false}
      disableKeyboardA11y
      deleteKeyCode={null}
      selectionKeyCode={null}
      panActivationKeyCode={null}
      zoomOnScroll={!isEmbedded}
      preventScrolling={!isEmbedded}
      zoomOnDoubleClick={false}
      onPaneClick={onClear}
      onKeyDown={walk}
      onFocus={({ target }) => {
        const box = target.matches(":focus-visible") && boxAround(target);
        if (box) camera.reveal(box);
      }}
    >
      {!isFar && <Background gap={20} size={1.2} />}
      <Wires layout={layout} lineage={lineage} />
      <Panel position="bottom-left" className="zoom panel">
        <IconButton name="plus" label="Zoom in" onClick={zoomIn} />
        <IconButton name="minus" label="Zoom out" onClick={zoomOut} />
        <IconButton name="fit" label="Fit the graph" onClick={camera.fit} />
      </Panel>
      {nodes.length >= MINIMAP_FROM && <MiniMap pannable zoomable className="panel" ariaLabel="Map of the graph" />}
    </ReactFlow>
  );
}

export function Canvas(props: CanvasProps) {
  return (
    <div className="canvas">
      <ReactFlowProvider>
        <Flow {...props} />
      </ReactFlowProvider>
    </div>
  );
}
