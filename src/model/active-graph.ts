/** Which graph new feature classes join. */
import { AsyncLocalStorage } from "node:async_hooks";
import { sharedByCopies } from "./copies.js";
import type { FeatureGraph } from "./graph.js";

interface Scope {
  /** The graph that the scope began with. The global one is made on first use. */
  graph?: FeatureGraph;
  /** The graph of the latest `init()` in the scope, which has taken over. */
  projectGraph?: FeatureGraph;
}

const scopes = sharedByCopies("scopes", () => ({ nested: new AsyncLocalStorage<Scope>(), global: {} as Scope }));

export function currentScope(): Scope {
  return scopes.nested.getStore() ?? scopes.global;
}

export function inScopeOf<T>(graph: FeatureGraph, work: () => T): T {
  return scopes.nested.run({ graph }, work);
}
