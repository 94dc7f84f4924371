import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { expect, onTestFinished } from "vitest";
import { builtBinary, cleanEnvironment } from "../support/cli.js";

/** The official client, with `metaxy mcp` as its child process until the test ends. */
export async function connect(cwd: string, args: string[] = [], env: Record<string, string> = {}) {
  const client = new Client({ name: "test", version: "1" });
  const unreadable: Error[] = [];
  client.onerror = (error) => unreadable.push(error);
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args: [builtBinary(), "mcp", ...args],
      cwd,
      env: { ...cleanEnvironment(), ...env },
      stderr: "ignore",
    }),
  );
  onTestFinished(async () => {
    await client.close();
    expect(unreadable).toEqual([]);
  });

  const call = async (name: string, input: object = {}) => {
    const { content, isError } = await client.callTool({ name, arguments: { ...input } });
    const [text, ...notes] = (content as { text: string }[]).map((it) => it.text);
    return { text, notes, isError };
  };
  const parsed = (fails: boolean) => async (name: string, input?: object) => {
    const { text, isError } = await call(name, input);
    expect(isError, text).toBe(fails);
    return JSON.parse(text);
  };
  return { client, call, json: parsed(false), failure: parsed(true) };
}
