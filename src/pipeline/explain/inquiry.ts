/** What the steps of one explanation share. */
import type { FeatureGraph } from "../../model/graph.js";
import { describeKey, show } from "../../model/text.js";
import type { Operation } from "../../store/operation.js";
import type { Question } from "../../store/resolve-options.js";
import type { Cause, SampleId } from "./explanation.js";
import { InputHistory } from "./input-history.js";
import { identityOf } from "./sample-id.js";

/** How many inputs of one dep are named. */
export const MOST_LISTED = 20;
/** How many of those are followed further upstream, and how many samples in all. */
const MOST_FOLLOWED_PER_DEP = 3;
const MOST_FOLLOWED = 200;

export class Inquiry {
  readonly graph: FeatureGraph;
  readonly #histories = new Map<string, InputHistory[]>();
  #followed = 0;

  constructor(readonly operation: Operation) {
    this.graph = operation.store.graph();
  }

  /** Whether to go on upstream from the input at this place in its dep's list. */
  follows(index: number): boolean {
    return index < MOST_FOLLOWED_PER_DEP && ++this.#followed <= MOST_FOLLOWED;
  }

  /** One for each dep. */
  async histories(question: Question, key: SampleId, since?: Date): Promise<InputHistory[]> {
    const name = `${question.definition.key} ${identityOf(key)}`;
    const known = this.#histories.get(name);
    if (known) return known;
    const loaded: InputHistory[] = [];
    for (const dep of question.grain.deps)
      loaded.push(await InputHistory.load(this.operation, question, dep, key, since));
    if (loaded.every(({ isWhole }) => isWhole)) this.#histories.set(name, loaded);
    return loaded;
  }
}

export const cause = (given: Omit<Cause, "causes"> & Partial<Cause>): Cause => ({ causes: [], ...given });

/** As in `raw/video (video_id="cats")`. */
export const named = (feature: string, id: SampleId): string => `${feature} (${describeKey(id)})`;

export const when = (time: Date): string => `at ${time.toISOString()}`;

export const change = (from: string | undefined, to: string | undefined): string =>
  `from ${show(from ?? null)} to ${show(to ?? null)}`;
