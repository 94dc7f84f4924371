import { once } from "node:events";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { startClickHouse } from "../../scripts/clickhouse/server.js";
import { useClickHouse } from "./servers.js";

const local = useClickHouse({ shards: 1 });

test("a local server outlives a broken connection, which a LIMIT over shards can leave", async () => {
  const [node] = local.nodes;
  const socket = connect(Number(await node.query("SELECT getServerPort('tcp_port')")), "127.0.0.1");
  await once(socket.end("GET / HTTP/1.1\r\n\r\n").resume(), "close");
  expect(await node.query("SELECT 'alive'")).toBe("alive");
});

test("a port that is taken is reported", async () => {
  await expect(startClickHouse({ port: local.nodes[0].port })).rejects.toThrow(/already in use/i);
});
