import { defineCommand } from "../command.js";
import { parsed, text } from "../parameters.js";
import { STORE } from "../shared-parameters.js";

const DEFAULT_PORT = 6382;

const port = parsed("n", "a port from 0 to 65535", (given) =>
  /^\d{1,5}$/.test(given) && Number(given) <= 65_535 ? Number(given) : undefined,
);

export default defineCommand({
  name: "ui",
  summary: "Serve a read-only web page of the graph, the rows and the store",
  details:
    "It prints its address and runs until Ctrl-C. If METAXY_UI_TOKEN is set, the page asks for that token; " +
    "any address but a loopback one needs it.",
  examples: ["metaxy ui", "metaxy ui --store prod --profile support --port 8080"],
  takes: {
    ...STORE,
    port: port("The port to listen on; 0 takes any free one", { default: DEFAULT_PORT }),
    host: text("address")("The address to listen on", { default: "127.0.0.1" }),
  },
  async run({ store: name, host, port }, session) {
    const { serveUi } = await import("../../integrations/ui/server.js");
    const { StorePool } = await import("../../src/project/store-pool.js");
    const project = await session.project();
    // A store that cannot be opened is reported here, and not first on the page.
    await (await session.storeOrEmpty(name)).close();
    await using stores = new StorePool((it) => project.openStore(it, { ...session.opening, mode: "r", orEmpty: true }));
    // Read only now, since loading the project also loads its .env.
    const token = process.env.METAXY_UI_TOKEN || undefined;
    await using server = await serveUi(() => stores.borrow(name ?? project.config.store), { host, port, token });
    session.out.print(server.url);
    session.out.note(`Open this address in a browser${token ? ", and enter the token" : ""}. Ctrl-C stops the server.`);
    await session.stopped();
  },
});
