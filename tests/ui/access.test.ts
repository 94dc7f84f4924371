import { join } from "node:path";
import { BaseFeature } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { checkExposure } from "../../integrations/ui/access.js";
import { serveUi } from "../../integrations/ui/server.js";
import { expectRefusal, storeWith, temporaryFolder } from "../support/stores.js";
import { served, smallPage } from "./support/serving.js";

const TOKEN = "correct-horse-battery";

async function aStore() {
  const { store } = await storeWith(() => ({
    Secret: BaseFeature({ key: "confidential", idColumns: ["id"], columns: { id: z.string() } }),
  }));
  return store;
}

describe("the address", () => {
  test("is a loopback one by default, and stops answering when the server closes", async () => {
    const { server, send } = await served(await aStore());
    expect(server.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
    expect((await send("/")).body).toContain("<title>page</title>");
    await server.close();
    await expect(send("/")).rejects.toThrow("ECONNREFUSED");
  });

  test.each(["0.0.0.0", "::", "", "192.0.2.7", "example.test", "127.0.0.1.example.test", "localhost.test"])(
    "%j needs a token",
    async (host) => {
      await expectRefusal(() => checkExposure(host, undefined), "NOT_ALLOWED", "METAXY_UI_TOKEN");
      expect(() => checkExposure(host, TOKEN)).not.toThrow();
    },
  );

  test.each(["127.0.0.1", "127.8.0.2", "::1", "localhost"])("%j needs none", (host) => {
    expect(() => checkExposure(host, undefined)).not.toThrow();
  });

  test("is checked before anything else is done", async () => {
    // With no page to serve, this could not come to listen even if the check were gone.
    const pageFolder = join(temporaryFolder(), "none");
    const store = await aStore();
    await expectRefusal(serveUi(store, { host: "0.0.0.0", pageFolder }), "NOT_ALLOWED", "not a loopback address");
    await expectRefusal(serveUi(store, { pageFolder }), "IO_FAILED", "npm run build");
  });

  test("that is taken is refused, with a way out", async () => {
    const store = await aStore();
    const { port } = await served(store);
    const second = serveUi(store, { port: Number(port), pageFolder: smallPage() });
    await expectRefusal(second, "IO_FAILED", `port ${port}`, "another program", "--port");
  });
});

describe("without a token", () => {
  test("only loopback names are served, on any port", async () => {
    const { send, port } = await served(await aStore());
    for (const host of [`localhost:${port}`, `LOCALHOST:${port}`, "127.0.0.1:9000", `[::1]:${port}`, "localhost"]) {
      expect((await send("/api/overview", { host })).status, host).toBe(200);
    }
    const others = [
      `rebound.test:${port}`,
      "127.0.0.1.rebound.test",
      "localhost@rebound.test",
      "rebound.test@localhost",
    ];
    for (const host of [...others, "localhost/x", "0.0.0.0", "[::]"]) {
      for (const path of ["/", "/api/overview"]) {
        const { status, body } = await send(path, { host });
        expect([status, body.includes("confidential")], host).toEqual([403, false]);
      }
    }
  });

  test("only the server's own origin is served, and no other is ever allowed to read", async () => {
    const { send, port } = await served(await aStore());
    const own = await send("/api/overview", { origin: `http://127.0.0.1:${port}` });
    expect(own.status).toBe(200);
    expect(Object.keys(own.headers).filter((name) => name.startsWith("access-control"))).toEqual([]);
    for (const origin of [
      "http://other.test",
      "null",
      "",
      "http://127.0.0.1:1",
      `http://127.0.0.1:${port}.other.test`,
    ]) {
      expect((await send("/api/overview", { origin })).status, origin).toBe(403);
    }
  });

  test("another site may link to the page, but not ask for data", async () => {
    const { send } = await served(await aStore());
    for (const site of ["cross-site", "same-site"]) {
      expect((await send("/", { "sec-fetch-site": site })).status).toBe(200);
      expect((await send("/api/overview", { "sec-fetch-site": site })).status).toBe(403);
    }
  });
});

describe("with a token", () => {
  test("data needs it, and the page itself does not", async () => {
    const { send } = await served(await aStore(), { token: TOKEN });
    expect((await send("/")).status).toBe(200);
    expect((await send("/api/overview", { authorization: `Bearer ${TOKEN}` })).body).toContain("confidential");
    for (const authorization of ["", "Bearer ", TOKEN, `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(0, -1)}`]) {
      const { status, headers, body } = await send("/api/overview", { authorization });
      expect([status, headers["www-authenticate"], body.includes("confidential")]).toEqual([401, "Bearer", false]);
    }
    expect((await send(`/api/overview?token=${TOKEN}`)).status).toBe(401);
    expect((await send("/api/no-such-thing")).status).toBe(401);
  });

  test("any name is served, but still only to its own origin", async () => {
    const { send } = await served(await aStore(), { token: TOKEN });
    const headers = { host: "metaxy.test", authorization: `Bearer ${TOKEN}` };
    expect((await send("/api/overview", { ...headers, origin: "https://metaxy.test" })).status).toBe(200);
    expect((await send("/api/overview", { ...headers, origin: "https://other.test" })).status).toBe(403);
    expect((await send("/api/overview", { host: "metaxy.test" })).status).toBe(401);
  });

  test.each(["", "short", "sixteen letters and spaces", "pässwörter-sind-lang"])(
    "%j is too weak or cannot be sent",
    (token) => expectRefusal(() => checkExposure("127.0.0.1", token), "INVALID_ARGUMENT", "at least 16"),
  );
});

test("only GET and HEAD are answered", async () => {
  const { send } = await served(await aStore());
  for (const method of ["POST", "PUT", "DELETE", "PATCH", "OPTIONS"]) {
    expect(await send("/api/overview", {}, method)).toMatchObject({ status: 405, headers: { allow: "GET, HEAD" } });
  }
  expect(await send("/api/overview", {}, "HEAD")).toMatchObject({ status: 200, body: "" });
});

test("only the page's own files and the API's own paths exist", async () => {
  const { send } = await served(await aStore());
  expect((await send("/app.js?v=1")).headers["content-type"]).toContain("text/javascript");
  for (const path of ["/../outside.js", "/%2e%2e/outside.js", "/..%2foutside.js", "//", "/%", "/api/constructor"]) {
    expect((await send(path)).status, path).toBe(404);
  }
});

test("every answer, also a refusal, forbids inline code, other origins and sniffing", async () => {
  const { send } = await served(await aStore());
  for (const { headers } of [
    await send("/"),
    await send("/api/overview"),
    await send("/<b>", { host: "other.test" }),
  ]) {
    expect(headers["content-security-policy"]).toMatch(
      /^default-src 'none'; script-src 'self';.*trusted-types 'none'$/,
    );
    expect(headers["content-security-policy"]).not.toMatch(/unsafe|\*|https?:/);
    expect(headers).toMatchObject({ "x-content-type-options": "nosniff", "cache-control": "no-store" });
  }
});
