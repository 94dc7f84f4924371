/**
 * Who may ask the server what.
 *
 * Any site that the user visits can send requests to a loopback port, and can point a name of its own at 127.0.0.1 to
 * read the answers. So without a token only loopback names are served. With one, any name is: the page keeps the token
 * in its own origin's storage and sends it in a header, which no other origin can make the browser do.
 */
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { isIPv4 } from "node:net";
import { MetaxyError } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import { Refusal } from "./failure.js";

const TOKEN_FORM = /^[\x21-\x7e]{16,}$/;
const HOST_HEADER = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d{1,5})?$/;

function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."));
}

/** Refuses, before anything listens, an address that other machines could reach without a token. */
export function checkExposure(host: string, token: string | undefined): void {
  if (token !== undefined && !TOKEN_FORM.test(token)) {
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      "A token needs at least 16 ASCII characters and no spaces. `openssl rand -hex 16` makes one.",
    );
  }
  if (token !== undefined || isLoopback(host)) return;
  throw new MetaxyError(
    "NOT_ALLOWED",
    `${show(host)} is not a loopback address, so other machines could read the store. ` +
      "Set METAXY_UI_TOKEN to a secret of at least 16 characters, or leave out --host.",
  );
}

/** Holds for every request. The port is not checked, so that a forwarded one works. */
export function checkAddressing({ host = "", origin }: IncomingHttpHeaders, token: string | undefined): void {
  const authority = host.toLowerCase();
  const [, bracketed, name = bracketed] = HOST_HEADER.exec(authority) ?? [];
  if (name === undefined || (token === undefined && !isLoopback(name))) {
    throw new Refusal(403, `The host ${show(host)} is not served. Open the address that metaxy ui printed.`);
  }
  if (origin !== undefined && origin !== `http://${authority}` && origin !== `https://${authority}`) {
    throw new Refusal(403, `Requests from ${show(origin)} are not served. Open the address that metaxy ui printed.`);
  }
}

const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

/** Holds for every request for data. The page's own files hold none, and must load so that it can ask for the token. */
export function checkReader(headers: IncomingHttpHeaders, token: string | undefined): void {
  // An <img> on another site sends no Origin. It could not read the answer, but it could keep the store busy.
  if (headers["sec-fetch-site"] === "cross-site" || headers["sec-fetch-site"] === "same-site") {
    throw new Refusal(403, "Requests from other sites are not served. Open the address that metaxy ui printed.");
  }
  if (token === undefined) return;
  const [, given = ""] = /^Bearer (.*)$/i.exec(headers.authorization ?? "") ?? [];
  if (timingSafeEqual(digest(given), digest(token))) return;
  throw new Refusal(401, "This server needs its token, as the header `Authorization: Bearer <token>`.", {
    "WWW-Authenticate": "Bearer",
  });
}
