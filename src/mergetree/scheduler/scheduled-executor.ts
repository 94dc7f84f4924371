/**
 * Runs plans over parts as requests to the scheduler. DuckDB opens the files itself, so large plans go slice by slice.
 *
 * The engine gets no plan whose whole footprint has not been charged. A limit is cheap only by narrowing the plan.
 */
import { countOf, type Executor, embeddedExecutor } from "../../engine/executor.js";
import { type Relation, RelationBuilder } from "../../engine/relation.js";
import type { Chunk } from "../../engine/vectors.js";
import { present } from "../../model/errors.js";
import { POSITION } from "../../model/system-columns.js";
import { conjunctsOf } from "../../plan/expr.js";
import { postponeHashes } from "../../plan/late-hashes.js";
import { inputsOf, isEmpty, type Plan } from "../../plan/plan.js";
import type { Disk } from "../disk.js";
import { type Bound, compareBounds } from "../key-range.js";
import type { PartFile } from "../part-rows.js";
import type { Admission } from "./admission.js";
import { earlyStopsOf, headOf } from "./early-stop.js";
import { rowGroupsOf } from "./footers.js";
import { chunksRead, costOf, type FileUse, groupsRead, type KnownPart, usesOf } from "./footprint.js";
import type { Release } from "./resource.js";
import { type Slicer, slicerOf } from "./slicing.js";

/** Without a cost, a step needs no slot: it reads no part, or only what has been read ahead. */
interface Step {
  readonly plan: Plan;
  readonly cost?: number;
}

type Lane = (plan: Plan) => Promise<void>;

/** While one slice hashes on the main thread, the next is planned and builds its side of a join. */
const LANES = 2;
/** A scan promises no order, but only a large one gains by giving it up. */
const UNORDERED_BYTES = 2 ** 22;
/** A smaller part is not worth reading the footer of. */
const LARGE_PART_BYTES = 2 ** 20;
/** Cuts that do not follow the order of the rows make each slice read the same row groups again. */
const MOST_REREADING = 2.5;
/** How many times `sliceBytes` a slice may cost and still be one request. */
const MAX_SLICE_EXCESS = 2;
/** Well-packed rows cost more to compute on than their bytes suggest. */
const LEAST_BYTES_PER_ROW = 16;

const contains = (plan: Plan, test: (node: Plan) => boolean): boolean =>
  test(plan) || inputsOf(plan).some((it) => contains(it, test));
const isLookup = ({ condition }: FileUse): boolean =>
  conjunctsOf(condition).some((it) => it.kind === "in" || (it.kind === "call" && it.operator === "="));

const fits = (bound: Bound, { kinds }: Slicer): boolean => kinds.every((kind) => typeof bound === kind);

/** The powers of two below a number. */
const doublings = (below: number): number[] =>
  Array.from({ length: Math.ceil(Math.log2(below || 1)) }, (_, at) => 2 ** at);

/** Whether the plan joins whole tables, which takes far less memory slice by slice. */
function joinsInBulk(plan: Plan): boolean {
  const joins = (wanted: (type: string) => boolean): boolean =>
    contains(plan, (node) => node.kind === "join" && wanted(node.type));
  return joins((type) => type !== "semi") && !joins((type) => type === "semi") && !usesOf(plan).every(isLookup);
}

export class ScheduledExecutor implements Executor {
  readonly #parts = new Map<string, KnownPart>();
  readonly #engine: Executor;

  constructor(
    private readonly admission: Admission,
    private readonly disk: Disk,
  ) {
    this.#engine = embeddedExecutor(admission.caller.signal);
  }

  /** Plans are charged for the parts that have been introduced. */
  introduce(file: PartFile): void {
    if (!this.#parts.has(file.path)) this.#parts.set(file.path, { file });
  }

  #slicerOf(plan: Plan): Slicer | undefined {
    return slicerOf(plan, (path) => this.#parts.get(path)?.file.part.keys[0]);
  }

  /** For each file that is cut: how many of its rows are read, and where their row groups start. */
  #rowGroups(plan: Plan, slicer: Slicer): { rows: number; starts: Bound[] }[] {
    return usesOf(plan).flatMap((use) => {
      const cut = slicer.files.find(({ path }) => path === use.path);
      const groups = groupsRead(use, this.#parts.get(use.path)?.groups ?? []);
      const rows = groups.reduce((sum, group) => sum + group.rows, 0);
      return cut ? [{ rows, starts: groups.flatMap(({ ranges }) => ranges.get(cut.column)?.[0] ?? []) }] : [];
    });
  }

  /** Cuts at row groups of the file that has the most rows to read. */
  #cuts(plan: Plan, slicer: Slicer, cost: number): Bound[] {
    const candidates = this.#rowGroups(plan, slicer);
    const [{ rows, starts } = { rows: 0, starts: [] }] = candidates.sort((left, right) => right.rows - left.rows);
    if (!starts.every((start) => fits(start, slicer))) return [];
    const slices = Math.ceil(Math.max(cost, rows * LEAST_BYTES_PER_ROW) / this.admission.sliceBytes);
    const stride = Math.ceil(starts.length / slices);
    return [...new Set(starts.sort(compareBounds).filter((_, index) => index > 0 && index % stride === 0))];
  }

  #slices(plan: Plan, cost: number): Required<Step>[] | undefined {
    const slicer = this.#slicerOf(plan);
    const cuts = slicer ? this.#cuts(plan, slicer, cost) : [];
    if (!slicer || cuts.length === 0) return undefined;
    const steps = [undefined, ...cuts].map((from, index) => {
      const slice = slicer.slice({ from, to: cuts[index] });
      return { plan: slice, cost: costOf(slice, this.#parts) };
    });
    return steps.reduce((sum, step) => sum + step.cost, 0) <= MOST_REREADING * cost ? steps : undefined;
  }

  /** For a plan that cannot be cut: brings its bytes into the system's file cache, a slice at a time, and adds them to `paid`. */
  async #readAhead(plan: Plan, paid: Set<string>): Promise<void> {
    const { admission, disk } = this;
    const chunks = usesOf(plan)
      .flatMap((use, scan) => {
        const known = this.#parts.get(use.path);
        const read = known ? chunksRead(use, known) : [];
        return read.map((chunk) => ({ ...chunk, file: use.path, id: `${scan}:${chunk.offset}` }));
      })
      .filter(({ id }) => !paid.has(id));
    for (const { id } of chunks) paid.add(id);
    admission.expect(chunks.reduce((sum, { bytes }) => sum + bytes, 0));
    for (let start = 0; start < chunks.length; ) {
      let [end, bytes] = [start, 0];
      while (end < chunks.length && bytes < admission.sliceBytes) bytes += chunks[end++]?.bytes ?? 0;
      const slice = chunks.slice(start, end);
      await admission.request("read", bytes, async () => {
        for (const { file, offset, bytes: length } of slice) await disk.readRange(file, offset, length);
      });
      start = end;
    }
  }

  /** Parts of the plan's rows that double in size: ranges of its key, which keep conditions effective, or else its files' first rows. */
  #growingParts(plan: Plan, count: number): Plan[] {
    const files = usesOf(plan).map((use) => groupsRead(use, this.#parts.get(use.path)?.groups ?? []));
    if (count >= files.flat().reduce((sum, { rows }) => sum + rows, 0)) return [];
    const slicer = this.#slicerOf(plan);
    const starts = slicer ? this.#rowGroups(plan, slicer).flatMap((file) => file.starts) : [];
    const cuts = [...new Set(starts)].filter((start) => slicer && fits(start, slicer)).sort(compareBounds);
    const ranges = slicer ? doublings(cuts.length).map((at) => slicer.slice({ from: undefined, to: cuts[at] })) : [];
    const longest = files.reduce((found, groups) => (groups.length > found.length ? groups : found), []);
    const heads = doublings(longest.length).map((groups) => headOf(plan, groups * present(longest[0]).rows));
    const whole = costOf(plan, this.#parts);
    const firstCost = ([first]: readonly Plan[]): number => (first ? costOf(first, this.#parts) : whole);
    return (firstCost(heads) < firstCost(ranges) / 2 ? heads : ranges).filter(
      (part) => costOf(part, this.#parts) < whole,
    );
  }

  /** Pays for the plan and gives it back, narrowed if a limit in it is met by a part of the rows. */
  async #prepaid(plan: Plan): Promise<Plan> {
    const paid = new Set<string>();
    for (const { narrowed, probe, count } of earlyStopsOf(plan, (rows, wanted) => this.#growingParts(rows, wanted))) {
      await this.#readAhead(narrowed, paid);
      if ((await countOf(this.#engine, probe)) === count) return narrowed;
    }
    await this.#readAhead(plan, paid);
    return plan;
  }

  async #stepsOf(plan: Plan, divisible: boolean): Promise<Step[]> {
    const used = [...new Set(usesOf(plan).flatMap(({ path }) => this.#parts.get(path) ?? []))];
    if (used.length === 0) return [{ plan }];
    const { admission } = this;
    const { isConfigured } = admission.scheduler;
    // Footers and slices take time, so they are for when workloads, progress or memory gain by them.
    const wantsSlices = isConfigured || admission.caller.onProgress || (divisible && joinsInBulk(plan));
    const isLarge = ({ file }: KnownPart): boolean => file.part.bytes >= LARGE_PART_BYTES;
    // The rough estimate may be far off for one wide column, which matters once the small parts add up.
    const smallBytes = used.reduce((sum, known) => sum + (isLarge(known) ? 0 : known.file.part.bytes), 0);
    const detailed = isConfigured && smallBytes >= LARGE_PART_BYTES ? used : wantsSlices ? used.filter(isLarge) : [];
    await Promise.all(detailed.map(async (known) => Object.assign(known, { groups: await rowGroupsOf(known.file) })));
    const cost = costOf(plan, this.#parts);
    const slices = divisible && detailed.length > 0 ? this.#slices(plan, cost) : undefined;
    if (!slices && admission.isOversized(cost)) return [{ plan: await this.#prepaid(plan) }];
    admission.expect(slices?.reduce((sum, step) => sum + step.cost, 0) ?? cost);
    return slices ?? [{ plan, cost }];
  }

  /** The cuts follow one file, so a slice can hold far more of the others. As one request it would not be paced. */
  async #paced(step: Step): Promise<Step> {
    if (!this.admission.isOversized((step.cost ?? 0) / MAX_SLICE_EXCESS)) return step;
    await this.#readAhead(step.plan, new Set());
    return { plan: step.plan, cost: 0 };
  }

  async #run<T>(step: Step, work: () => Promise<T>): Promise<T> {
    const { cost } = await this.#paced(step);
    return cost === undefined ? work() : this.admission.request("read", cost, work);
  }

  /** Keeps its slot only while the consumer comes straight back for more. */
  async *#stream({ plan, cost }: Required<Step>): AsyncGenerator<Chunk> {
    let release: Release | undefined = await this.admission.acquire("read", cost);
    const letGo = (): void => {
      release?.();
      release = undefined;
    };
    try {
      for await (const chunk of this.#engine.chunks(plan)) {
        const idle = setImmediate(letGo);
        yield chunk;
        clearImmediate(idle);
        release ??= await this.admission.acquire("read", 0);
      }
    } finally {
      letGo();
    }
    this.admission.advance(cost);
  }

  async *chunks(whole: Plan): AsyncGenerator<Chunk> {
    for (const step of isEmpty(whole) ? [] : await this.#stepsOf(whole, true)) {
      const { plan, cost } = await this.#paced(step);
      yield* cost === undefined ? this.#engine.chunks(plan) : this.#stream({ plan, cost });
    }
  }

  async materialize(plan: Plan): Promise<Relation> {
    const postponed = postponeHashes(plan);
    if (!postponed) return this.#copy(plan);
    const early = await this.#copy(postponed.early);
    const relation: Relation = {
      ...early,
      plan: postponed.finish(early.plan),
      positioned: postponed.finish(early.positioned, [POSITION]),
      retain: () => early.retain() && relation,
    };
    return relation;
  }

  async #copy(plan: Plan): Promise<Relation> {
    const steps = await this.#stepsOf(plan, true);
    const { signal } = this.admission.caller;
    const isLarge = steps.length > 1 || (steps[0]?.cost ?? 0) >= UNORDERED_BYTES;
    return RelationBuilder.build(async (builder) => {
      const lanes: Lane[] = [];
      if (isLarge && !contains(plan, ({ kind }) => kind === "sort" || kind === "query"))
        while (lanes.length < Math.min(LANES, steps.length)) lanes.push(await builder.addLane(plan.columns, signal));
      else lanes.push((slice) => builder.addPlan(slice, signal));
      await this.#share(steps, lanes);
      return plan.columns;
    });
  }

  /** After a failure no step starts, and those that run are waited for. */
  async #share(steps: readonly Step[], lanes: readonly Lane[]): Promise<void> {
    const waiting = [...steps];
    const failures: unknown[] = [];
    const work = async (lane: Lane): Promise<void> => {
      while (waiting.length > 0 && failures.length === 0) {
        const step = present(waiting.shift());
        await this.#run(step, () => lane(step.plan)).catch((error: unknown) => failures.push(error));
      }
    };
    await Promise.all(lanes.map(work));
    if (failures.length > 0) throw failures[0];
  }

  async writeParquet(plan: Plan, path: string): Promise<number> {
    const [step = { plan }] = await this.#stepsOf(plan, false);
    return this.#run(step, () => this.#engine.writeParquet(plan, path));
  }
}
