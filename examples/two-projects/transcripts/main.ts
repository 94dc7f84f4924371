import { init } from "metaxy-ts";
import { z } from "zod";
import { Transcript } from "./features.js";

// The compiler does not know another project's columns, so this says what is expected of them.
const recording = z.object({ recording_id: z.string(), path: z.string() });

const project = await init();
await using store = await project.openStore();

const increment = await store.resolveUpdate(Transcript);
const inputs = [...(await increment.new.toArray()), ...(await increment.stale.toArray())];
const transcripts = inputs.map((input) => {
  const { recording_id, path } = recording.parse(input);
  return { recording_id, text: `The words of ${path}`, metaxy_provenance_by_field: input.metaxy_provenance_by_field };
});
await store.write(Transcript, transcripts);
console.log(`Transcribed ${transcripts.length} recordings.`);
