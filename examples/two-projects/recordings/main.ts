import { init } from "metaxy-ts";
import { Recording } from "./features.js";

const files = [
  { recording_id: "intro", path: "audio/intro.wav", etag: "4f1c" },
  { recording_id: "interview", path: "audio/interview.wav", etag: "a90e" },
];

const project = await init();
await using store = await project.openStore();

const samples = files.map(({ etag, ...file }) => ({ ...file, metaxy_provenance_by_field: { audio: etag } }));
const increment = await store.resolveUpdate(Recording, { samples });
const changed = [...(await increment.new.toArray()), ...(await increment.stale.toArray())];
await store.write(Recording, changed);
console.log(`Registered ${changed.length} recordings.`);
