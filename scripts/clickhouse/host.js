// The process of one server: `node host.js <folder> <ClickHouse's arguments>`. It ends, and removes the folder, when the
// pipe on its descriptor 3 closes, which happens however its parent ends.
import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import { Socket } from "node:net";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { DataType, load, open } from "ffi-rs";

const [folder, ...given] = process.argv.slice(2);
const require = createRequire(import.meta.url);
const platform = `${process.platform}-${process.arch}${process.platform === "linux" ? "-gnu" : ""}`;

// It shares stderr, so a parent that waits for that to close also waits for the folder to go.
const sweep = fileURLToPath(new URL("sweep.js", import.meta.url));
spawn(process.execPath, [sweep, folder], { cwd: dirname(folder), stdio: ["pipe", "ignore", "inherit"] });

// An orderly exit would wait for the query that keeps the server up.
const end = () => process.kill(process.pid, "SIGKILL");

new Socket({ fd: 3 }).on("error", end).on("close", end).resume();
try {
  const path = join(dirname(require.resolve(`@chdb/lib-${platform}/package.json`)), "libchdb.so");
  open({ library: "chdb", path });
  const call = (funcName, retType, paramsType, paramsValue, runInNewThread) =>
    load({ library: "chdb", funcName, retType, paramsType, paramsValue, runInNewThread });
  call("chdb_set_signal_handlers_enabled", DataType.Void, [DataType.I32], [0]);
  const argv = ["clickhouse", ...given];
  const types = [DataType.I32, DataType.StringArray];
  const result = await call("chdb_query_cmdline", DataType.External, types, [argv.length, argv], true);
  console.error(call("chdb_result_error", DataType.String, [DataType.External], [result]));
} catch (error) {
  console.error(error.code === "MODULE_NOT_FOUND" ? `The package chdb has no build for ${platform}.` : error);
}
end();
