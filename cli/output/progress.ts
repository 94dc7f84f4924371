/** The line on a terminal's stderr that says what is going on. Quick work never shows it. */
import type { Screen } from "./screen.js";
import { cyan, dim, render } from "./text.js";
import { truncate } from "./width.js";

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const FRAME_MS = 100;
const QUIET_FRAMES = 3;

export interface Task {
  readonly label: string;
  detail: string;
}

export class ProgressLine {
  readonly #tasks: Task[] = [];
  #timer: NodeJS.Timeout | undefined;
  #frame = 0;
  #drawn = false;
  #paused = false;
  #stopping = false;

  /** `screen` is undefined if there is nowhere to draw. */
  constructor(private readonly screen: Screen | undefined) {}

  /** Shows the task for as long as `work` runs. Of several, the latest is shown. */
  async during<T>(label: string, work: (task: Task) => Promise<T>): Promise<T> {
    const task = { label, detail: "" };
    this.#tasks.push(task);
    if (this.screen) this.#timer ??= setInterval(() => this.#draw(), FRAME_MS).unref();
    try {
      return await work(task);
    } finally {
      this.#tasks.splice(this.#tasks.indexOf(task), 1);
      if (this.#tasks.length === 0) this.#rest();
    }
  }

  /** Leaves the line to `work`, such as a question. */
  async paused<T>(work: () => Promise<T>): Promise<T> {
    this.clear();
    this.#paused = true;
    try {
      return await work();
    } finally {
      this.#paused = false;
    }
  }

  stopping(): void {
    this.#stopping = true;
  }

  /** Makes way for other text. The next frame brings the line back. */
  clear(): void {
    if (this.#drawn) this.screen?.stream.write("\r\x1b[K");
    this.#drawn = false;
  }

  #rest(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#frame = 0;
    this.clear();
  }

  #draw(): void {
    const task = this.#tasks.at(-1);
    if (!this.screen || !task || this.#paused || ++this.#frame < QUIET_FRAMES) return;
    const seconds = Math.floor((this.#frame * FRAME_MS) / 1000);
    const details = [task.detail, seconds > 1 ? `${seconds} s` : ""].filter(Boolean).join(", ");
    const status = this.#stopping ? "Stopping. Press Ctrl-C again to quit at once." : [task.label, " ", dim(details)];
    const line = truncate([cyan(FRAMES.charAt(this.#frame % FRAMES.length)), " ", status], this.screen.width - 1);
    this.screen.stream.write(`\r${render(line, this.screen.colour)}\x1b[K`);
    this.#drawn = true;
  }
}
