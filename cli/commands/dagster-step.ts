import { defineCommand } from "../command.js";
import { STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "dagster step",
  summary: "Carry out one step of a Dagster run, through Dagster Pipes",
  details:
    "Dagster starts it, and says what to do in DAGSTER_PIPES_CONTEXT. It exits with 1 if the step could not be carried " +
    "out. Samples that fail are reported as an asset check instead.",
  examples: ["metaxy dagster step --store prod"],
  takes: { ...STORE },
  async run({ store }, session) {
    const [{ Pipes }, { runStep }] = await Promise.all([
      import("../../integrations/dagster/pipes.js"),
      import("../../integrations/dagster/step.js"),
    ]);
    const { out, signal } = session;
    const streams = { stdout: (line: string) => out.write(line), stderr: (line: string) => out.log.write(line) };
    await Pipes.session(process.env, streams, async (pipes) =>
      runStep({
        pipes,
        signal,
        project: await session.project(),
        openStore(action) {
          if (action === "materialize") return session.store(store, "w");
          return action === "delete" ? session.existingStore(store) : session.storeOrEmpty(store);
        },
      }),
    );
  },
});
