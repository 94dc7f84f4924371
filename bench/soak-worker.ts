/** Writes batches of videos until it is killed, and prints the name of each once it is acknowledged. */
import { writeSync } from "node:fs";
import { storeIn } from "./support/items.js";
import { BATCH_ROWS, DISTINCT_IDS, SOAK_OPTIONS } from "./support/soak-settings.js";

const [folder = "", name = ""] = process.argv.slice(2);
const store = await storeIn(folder, SOAK_OPTIONS);

for (let number = 0; ; number++) {
  const batch = `${name}.${number}`;
  const first = Math.floor(Math.random() * (DISTINCT_IDS - BATCH_ROWS));
  const metaxy_provenance_by_field = { audio: batch, frames: "1" };
  await store.write(
    "video",
    Array.from({ length: BATCH_ROWS }, (_, at) => ({ id: first + at, batch, metaxy_provenance_by_field })),
  );
  writeSync(1, `${batch}\n`);
}
