/** `npm run clickhouse`: prints a local server's connection string, and keeps the server up until it is interrupted. */
import { Command, InvalidArgumentError } from "commander";
import { messageOf } from "../../src/model/errors.js";
import { type LocalOptions, startClickHouse } from "./server.js";

const MOST_SHARDS = 8;
const LAST_PORT = 65_535;

const wholeUpTo = (most: number) => (text: string) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${most}.`);
};

const options = new Command("npm run clickhouse --")
  .description("Start a ClickHouse server on loopback. Its data is thrown away when it stops.")
  .option("--shards <count>", "start a cluster of this many servers", wholeUpTo(MOST_SHARDS))
  .option("--port <port>", "the first server's HTTP port (default: a free one)", wholeUpTo(LAST_PORT))
  .parse()
  .opts<LocalOptions>();

try {
  const { connectionString, nodes } = await startClickHouse(options);
  console.log(connectionString);
  console.error("ClickHouse is running. Press Ctrl-C to stop it and throw its data away.");
  await Promise.all(nodes.map(({ stopped }) => stopped));
  console.error("ClickHouse has stopped.");
} catch (error) {
  console.error(messageOf(error));
}
process.exitCode = 1;
