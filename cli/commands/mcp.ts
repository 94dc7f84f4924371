import { defineCommand } from "../command.js";
import { STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "mcp",
  summary: "Serve read-only tools to an AI assistant, by the Model Context Protocol",
  details: "The client starts it, and talks to it over stdin and stdout. --store is for the calls that name no store.",
  examples: ["metaxy mcp", "metaxy mcp --store prod --profile assistant"],
  takes: STORE,
  async run(input, session): Promise<void> {
    session.refuseOtherProjects("mcp");
    const { serveMcp } = await import("../../integrations/mcp/server.js");
    const { StorePool } = await import("../../src/project/store-pool.js");
    const project = await session.project();
    await using stores = new StorePool((name) => project.openStore(name, { ...session.opening, mode: "r" }));
    await serveMcp(project, {
      store: input.store === undefined ? project.config.store : project.config.describeStore(input.store).name,
      stores,
      profile: session.opening.profile,
      signal: session.signal,
      onWarning: (message) => session.out.warn(message),
    });
  },
});
