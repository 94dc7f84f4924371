/** What a running command is given. Everything is loaded on first use, and closed when the command ends. */

import type { CallOptions } from "../src/frame/call-options.js";
import type { Frame } from "../src/frame/frame.js";
import { MetaxyError, throwIfAborted } from "../src/model/errors.js";
import type { FeatureGraph } from "../src/model/graph.js";
import { show } from "../src/model/text.js";
import type { ProjectConfig } from "../src/project/config.js";
import { featuresOfProject } from "../src/project/features.js";
import type { Project, ProjectStoreOptions } from "../src/project/project.js";
import type { MetadataStore } from "../src/store/metadata-store.js";
import { conflict } from "./command-error.js";
import { type ConfirmSettings, confirm, type DestructiveInput } from "./confirm.js";
import { joinLines, type Output } from "./output/output.js";
import type { RowsInput } from "./output/rows.js";
import { dim, formatBytes, type Text } from "./output/text.js";
import type { InputOf } from "./parameters.js";
import { findFeatures, notFound, requireOneSelection, type Selected, type SelectionInput } from "./selection.js";
import type { GLOBAL } from "./shared-parameters.js";

export class Session {
  /** Set it to 1 to fail without an error message, as a check does that has printed its findings. */
  exitCode = 0;
  readonly #stores: MetadataStore[] = [];
  #project: Promise<Project> | undefined;

  constructor(
    readonly out: Output,
    readonly globals: InputOf<typeof GLOBAL>,
    /** Aborted by Ctrl-C and by SIGTERM. */
    readonly signal: AbortSignal,
    readonly debug: boolean,
    /** The command's `--store`, which `--locked` checks unless `--sync` asks for the default store. */
    private readonly namedStore?: string,
  ) {
    if (globals.project !== undefined && globals.allProjects) throw conflict("--project", "--all-projects");
  }

  get #settings() {
    const { configFile, sync, locked } = this.globals;
    return { configFile, overrides: { sync, locked }, onWarning: (message: string) => this.out.warn(message) };
  }

  /** What the global options say about every store that the command opens. */
  get opening(): Pick<ProjectStoreOptions, "workload" | "profile"> {
    const { workload, profile } = this.globals;
    return { workload, profile };
  }

  /** The config alone. It runs none of the project's code. */
  async config(): Promise<ProjectConfig> {
    const { loadConfig } = await import("../src/project/config.js");
    return loadConfig(this.#settings);
  }

  /** The project, with its features loaded. Only the first call's settings count. */
  project({ loadLock = true } = {}): Promise<Project> {
    this.#project ??= this.step("Loading features", async () => {
      const { init } = await import("../src/project/init.js");
      const project = await init({ ...this.#settings, loadLock });
      const { sync, locked, workload } = this.globals;
      const store = sync ? undefined : this.namedStore;
      if (loadLock && (sync ?? locked)) await project.sync({ store, locked, workload, signal: this.signal });
      return project;
    });
    return this.#project;
  }

  async #open(name: string | undefined, options: ProjectStoreOptions): Promise<MetadataStore> {
    const project = await this.project();
    const store = await this.step("Opening the store", () => project.openStore(name, { ...this.opening, ...options }));
    this.#stores.push(store);
    const { isStandIn } = await import("../src/project/stand-in.js");
    if (isStandIn(store)) {
      const { name: shown, location } = project.config.describeStore(name);
      // Said, since the path may be a slip.
      this.out.note(dim(`There is nothing at ${location} yet, so the store ${show(shown)} counts as empty.`));
    }
    return store;
  }

  /**
   * A store of metaxy.toml, or the default one, under `--workload` and `--profile`. For reading it must exist, unless it
   * has fallbacks to read from.
   */
  store(name: string | undefined, mode: "r" | "w"): Promise<MetadataStore> {
    return this.#open(name, { mode });
  }

  /** For questions that have an answer before anything is written. It creates no store. */
  storeOrEmpty(name: string | undefined): Promise<MetadataStore> {
    return this.#open(name, { mode: "r", orEmpty: true });
  }

  /** For work on the store's own files, which must be there: upkeep of a mistyped path should neither create it nor pass. */
  async existingStore(name: string | undefined, mode: "r" | "w" = "w"): Promise<MetadataStore> {
    const reader = await this.#open(name, { mode: "r", orEmpty: false });
    if (mode === "r") return reader;
    await reader.close();
    return this.store(name, "w");
  }

  /** A store, for reading, that goes by another graph than the project's. */
  async storeWithGraph(name: string | undefined, graph: FeatureGraph): Promise<MetadataStore> {
    const { config } = await this.project();
    const { openNamedStore } = await import("../src/project/stores.js");
    const opening = { ...this.opening, mode: "r" } as const;
    const store = await openNamedStore(config, graph, name ?? config.store, opening);
    this.#stores.push(store);
    return store;
  }

  /** For a command that only makes sense for the project whose code is loaded. */
  refuseOtherProjects(command: string): void {
    const flag = this.globals.allProjects ? "--all-projects" : this.globals.project && "--project";
    if (!flag) return;
    const remedy = `Leave out ${flag}, or point --config-file at the other project.`;
    throw new MetaxyError("INVALID_ARGUMENT", `metaxy ${command} works on the configured project. ${remedy}`);
  }

  /** The project that the command is about. Undefined with `--all-projects`. */
  async projectName(): Promise<string | undefined> {
    return this.globals.allProjects ? undefined : (this.globals.project ?? (await this.project()).name);
  }

  /** The keys of that project, or of every project, in the order in which they were defined. */
  async projectFeatures(): Promise<string[]> {
    const { graph, name } = await this.project();
    const { project, allProjects } = this.globals;
    if (allProjects || project !== undefined) return featuresOfProject(graph, project);
    return graph.listFeatures({ projects: [name] });
  }

  /** The key of one feature of the graph, written `a/b` or `a__b`. */
  async feature(text: string): Promise<string> {
    const [key = text] = await this.features({ features: [text], allFeatures: false });
    return key;
  }

  /** The keys of `SELECTION`: as given, or parents first for `--all-features`. An unknown key is an error. */
  async features(input: SelectionInput): Promise<readonly string[]> {
    const { keys, missing } = await this.#select(input);
    if (missing.length > 0) throw notFound(missing, await this.#allKeys());
    return keys;
  }

  /** As `features`, but an unknown key is only a warning, as it is for Python's status, delete and copy. */
  async knownFeatures(input: SelectionInput): Promise<Selected> {
    const selected = await this.#select(input);
    for (const key of selected.missing) this.out.warn(notFound([key], await this.#allKeys()).message);
    return selected;
  }

  /** As `features`, for a command in which naming none means the whole store. */
  async featuresIfAny(features: readonly string[]): Promise<readonly string[] | undefined> {
    return features.length > 0 ? this.features({ features, allFeatures: false }) : undefined;
  }

  async #allKeys(): Promise<string[]> {
    return (await this.project()).graph.listFeatures({ onlyCurrentProject: false });
  }

  async #select(input: SelectionInput): Promise<Selected> {
    requireOneSelection(input);
    const { graph } = await this.project();
    if (!input.allFeatures) return findFeatures(graph, input.features);
    return { keys: graph.topologicalSort(await this.projectFeatures()), missing: [] };
  }

  /** Shows `label` on a terminal while `work` runs. Pass `call` on to the store; `report` puts your own words after the label. */
  step<T>(label: string, work: (call: CallOptions, report: (detail: string) => void) => Promise<T>): Promise<T> {
    return this.out.progress.during(label, (task) => {
      throwIfAborted(this.signal);
      const report = (detail: string): void => {
        task.detail = detail;
      };
      const onProgress: CallOptions["onProgress"] = ({ bytesDone, bytesTotal }) =>
        report(`${formatBytes(bytesDone)} of ${formatBytes(bytesTotal)}`);
      return work({ signal: this.signal, onProgress }, report);
    });
  }

  /** Streams a frame as the options of `ROWS` say. */
  async printRows(frame: Frame, input: RowsInput): Promise<void> {
    const { printRows } = await import("./output/rows.js");
    await this.step("Reading rows", (call) => printRows(frame, this.out, input, call));
  }

  /** Prints lines for people, or a finished document, to stdout or to the file of `OUTPUT`. */
  async printDocument(document: string | readonly Text[], { output }: { output: string | undefined }): Promise<void> {
    const colour = output === undefined && this.out.stdout.colour;
    const text = typeof document === "string" ? document : joinLines(document, colour);
    if (output === undefined) return this.out.write(text);
    const { writeOutputFile } = await import("./output/output-file.js");
    await writeOutputFile(output, [text]);
    this.out.note(`Wrote ${output}.`);
  }

  /**
   * Call it after saying what will be removed. It resolves to false for `--dry-run`, and to true for `--yes` or if the
   * user agrees. Otherwise it throws.
   */
  confirm(question: string, input: DestructiveInput, settings: ConfirmSettings = {}): Promise<boolean> {
    return confirm(question, { ...input, ...settings }, this.out, this.signal);
  }

  /** Resolves at Ctrl-C or SIGTERM, for a command that serves until then. */
  stopped(): Promise<void> {
    return new Promise((resolve) => {
      if (this.signal.aborted) resolve();
      else this.signal.addEventListener("abort", () => resolve(), { once: true });
    });
  }

  async close(): Promise<void> {
    const closed = await Promise.allSettled(this.#stores.splice(0).map((store) => store.close()));
    const failure = closed.find((result) => result.status === "rejected");
    if (failure) throw failure.reason;
  }
}
