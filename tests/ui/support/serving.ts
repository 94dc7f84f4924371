import { mkdirSync, writeFileSync } from "node:fs";
import { type IncomingHttpHeaders, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import type { MetadataStore } from "metaxy-ts";
import { onTestFinished } from "vitest";
import { serveUi, type UiOptions } from "../../../integrations/ui/server.js";
import { temporaryFolder } from "../../support/stores.js";

/** Stands in for the built page, which only the browser tests need. Beside it lies a file that must not be served. */
export function smallPage() {
  const folder = join(temporaryFolder(), "page");
  mkdirSync(folder);
  writeFileSync(join(folder, "index.html"), "<!doctype html><title>page</title>");
  writeFileSync(join(folder, "app.js"), "export {};");
  writeFileSync(join(folder, "..", "outside.js"), "outside");
  return folder;
}

/** A server on loopback until the test ends. Unlike `fetch`, `send` leaves the path and the headers as they are given. */
export async function served(store: MetadataStore, options: UiOptions = {}) {
  const server = await serveUi(store, { pageFolder: smallPage(), ...options });
  onTestFinished(() => server.close());
  const { port } = new URL(server.url);
  const send = (path: string, headers = {}, method = "GET") =>
    new Promise<{ status?: number; headers: IncomingHttpHeaders; body: string }>((resolve, reject) => {
      request({ host: "127.0.0.1", port, path, headers, method, agent: false }, async (response) =>
        resolve({ status: response.statusCode, headers: response.headers, body: await text(response) }),
      )
        .on("error", reject)
        .end();
    });
  const ask = async (path: string, params = {}) => {
    const { status, body } = await send(`/api/${path}?${new URLSearchParams(params)}`);
    return { httpStatus: status, ...JSON.parse(body) };
  };
  return { server, port, send, ask };
}
