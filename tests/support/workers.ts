import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import type { Commands } from "./store-worker.js";

const SCRIPT = fileURLToPath(new URL("store-worker.ts", import.meta.url));

/** Starts store-worker.ts. With `fileBlocks`, the system refuses to let its files grow past that many blocks. */
export function startWorker({ fileBlocks }: { fileBlocks?: number } = {}) {
  const node = [process.execPath, "--import", "tsx", SCRIPT];
  const [command, ...args] = fileBlocks ? ["sh", "-c", `ulimit -f ${fileBlocks} && exec "$@"`, "sh", ...node] : node;
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "inherit", "ipc"] });
  let output = "";
  child.stdout?.on("data", (chunk) => {
    output += chunk;
  });
  const printed = new Promise((resolve) => child.stdout?.on("close", resolve));
  const exited = new Promise<number | string | null>((resolve) =>
    child.on("exit", (code, signal) => resolve(signal ?? code)),
  );
  const ended = printed.then(() => exited);
  let calls = 0;

  function call<Name extends keyof Commands>(name: Name, ...args: Parameters<Commands[Name]>) {
    const id = calls++;
    child.send({ id, name, args });
    return new Promise<Awaited<ReturnType<Commands[Name]>>>((resolve, reject) => {
      const onReply = (reply: { id: number; result: never; error?: Error }) => {
        if (reply.id !== id) return;
        child.off("message", onReply);
        if (reply.error) reject(Object.assign(new Error(), reply.error));
        else resolve(reply.result);
      };
      child.on("message", onReply);
      ended.then((how) => reject(new Error(`The worker ended with ${how}.`)));
    });
  }

  return {
    call,
    lines: () => output.split("\n").slice(0, -1),
    kill() {
      child.kill("SIGKILL");
      return ended;
    },
  };
}

export type Worker = ReturnType<typeof startWorker>;
