import { hasCode, messageOf } from "../../src/model/errors.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import { pushedGraph } from "../../src/project/pushes.js";
import { CommandError } from "../command-error.js";
import type { Session } from "../session.js";

/** A graph, and the part of it that a command is about. */
export interface ProjectGraph {
  readonly graph: FeatureGraph;
  /** Null stands for every project, which have no version together. */
  readonly project: string | null;
  readonly version: string | null;
  readonly keys: readonly string[];
}

/** The graph of the current code, or of a version that was pushed to the store. */
export async function graphAt(
  session: Session,
  snapshot: string | undefined,
  store: string | undefined,
): Promise<ProjectGraph> {
  const project = await session.projectName();
  if (snapshot === undefined || snapshot === "current") {
    const { graph } = await session.project();
    const keys = await session.projectFeatures();
    const isOwn = project !== undefined && keys.some((key) => !graph.get(key).isExternal);
    return { graph, project: project ?? null, version: isOwn ? graph.projectVersion(project) : null, keys };
  }
  try {
    const graph = await pushedGraph(await session.store(store, "r"), snapshot, { project, signal: session.signal });
    return { graph, project: graph.project, version: graph.projectVersion(), keys: graph.listFeatures() };
  } catch (cause) {
    if (hasCode(cause, "NOT_PUSHED")) throw new CommandError("SNAPSHOT_ERROR", messageOf(cause), {}, { cause });
    if (!hasCode(cause, "INVALID_DEFINITION", "MISSING_DEPENDENCY")) throw cause;
    throw new CommandError("SNAPSHOT_LOAD_FAILED", messageOf(cause), {}, { cause });
  }
}
