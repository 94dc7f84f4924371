import { defineCommand } from "../command.js";
import { bold, dim } from "../output/text.js";
import { FORMAT } from "../shared-parameters.js";

export default defineCommand({
  name: "list stores",
  aliases: ["store"],
  summary: "List the configured stores, the default one first",
  examples: ["metaxy list stores"],
  takes: FORMAT,
  async run({ format }, session) {
    const config = await session.config();
    const stores = config.describeStores();
    if (format === "plain") {
      return session.out.table(
        ["Store", "Type", "Location", "Fallbacks"],
        stores.map(({ name, isDefault, type, location, fallbacks }) => [
          [bold(name), dim(isDefault ? " (default)" : "")],
          type.split(".").at(-1),
          location,
          fallbacks.join(", "),
        ]),
      );
    }
    session.out.json({
      default_store: config.store,
      store_count: stores.length,
      stores: stores.map(({ name, isDefault, type, location, fallbacks }) => ({
        name,
        is_default: isDefault,
        info: `${type.split(".").at(-1)}(${location})`,
        fallbacks,
      })),
    });
  },
});
