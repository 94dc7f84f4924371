/** Self-signed certificates for 127.0.0.1, made anew so that no key is committed and none expires. */
import { generateKeyPairSync, sign, X509Certificate } from "node:crypto";

function der(tag: number, ...parts: Buffer[]) {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.of(tag, ...size), content]);
}

const hex = (digits: string) => Buffer.from(digits, "hex");
const sequence = (...parts: Buffer[]) => der(0x30, ...parts);
const VERSION_3 = hex("a003020102");
const SERIAL_1 = hex("020101");
const ED25519 = sequence(hex("06032b6570"));
const COMMON_NAME = hex("0603550403");
const FOR_LOOPBACK = der(0xa3, sequence(sequence(hex("0603551d11"), der(0x04, sequence(hex("87047f000001"))))));
const VALIDITY = sequence(der(0x17, Buffer.from("200101000000Z")), der(0x18, Buffer.from("99991231235959Z")));

export function certificateOf(owner: string) {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const name = sequence(der(0x31, sequence(COMMON_NAME, der(0x0c, Buffer.from(owner)))));
  const subjectKey = publicKey.export({ type: "spki", format: "der" });
  const claims = sequence(VERSION_3, SERIAL_1, ED25519, name, VALIDITY, name, subjectKey, FOR_LOOPBACK);
  const signed = sequence(claims, ED25519, der(0x03, Buffer.of(0), sign(null, claims, privateKey)));
  return {
    cert: new X509Certificate(signed).toString(),
    key: privateKey.export({ type: "pkcs8", format: "pem" }).toString(),
  };
}
