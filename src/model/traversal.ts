/** Graph walks that keep their own stack, so that no chain of features is too long for them. */

type Edges = (node: string) => readonly string[];

/** Every node reachable from `starts`, each after all that it points to. */
export function postOrder(starts: Iterable<string>, edges: Edges): string[] {
  const order: string[] = [];
  const entered = new Set<string>();
  const stack = [...starts].reverse().map((node) => ({ node, finished: false }));
  for (let step = stack.pop(); step; step = stack.pop()) {
    if (step.finished) {
      order.push(step.node);
    } else if (!entered.has(step.node)) {
      entered.add(step.node);
      stack.push({ node: step.node, finished: true });
      for (const node of edges(step.node).toReversed()) stack.push({ node, finished: false });
    }
  }
  return order;
}

/** The shortest path that leaves `start` and comes back to it, if there is one. */
export function cycleThrough(start: string, edges: Edges): string[] | undefined {
  const reachedFrom = new Map<string, string>();
  const queue = [start];
  for (const node of queue) {
    for (const next of edges(node)) {
      if (next === start) {
        const backwards = [start];
        for (let at: string | undefined = node; at !== undefined; at = reachedFrom.get(at)) backwards.push(at);
        return backwards.reverse();
      }
      if (reachedFrom.has(next)) continue;
      reachedFrom.set(next, node);
      queue.push(next);
    }
  }
  return undefined;
}
