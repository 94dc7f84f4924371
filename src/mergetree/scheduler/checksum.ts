import { createHash } from "node:crypto";
import type { Disk } from "../disk.js";
import type { Admission } from "./admission.js";

/** The SHA-256 of a file of the given size, read slice by slice. Undefined if the file is gone. */
export async function checksumOf(disk: Disk, io: Admission, path: string, bytes: number): Promise<string | undefined> {
  io.expect(bytes);
  if (bytes <= io.sliceBytes) return io.request("read", bytes, () => disk.checksum(path));
  const hash = createHash("sha256");
  for (let offset = 0; offset < bytes; offset += io.sliceBytes) {
    const length = Math.min(io.sliceBytes, bytes - offset);
    const found = await io.request("read", length, () =>
      disk.readRange(path, offset, length, (piece) => hash.update(piece)),
    );
    if (!found) return undefined;
  }
  return hash.digest("hex");
}
