import { init, type UpstreamRow } from "metaxy-ts";
import { Recording, Voice } from "./features.js";

type Member = UpstreamRow<typeof Voice>;

const project = await init();
await using store = await project.openStore();

await store.importFile(Recording, "recordings.csv", { versionFrom: { audio: "etag" }, sync: true });

// The increment has every recording of each speaker that needs work. They all carry their speaker's provenance.
await using increment = await store.resolveUpdate(Voice);
const speakers = new Map<string, [Member, ...Member[]]>();
for (const frame of [increment.new, increment.stale]) {
  for await (const member of frame)
    speakers.set(member.speaker_id, [member, ...(speakers.get(member.speaker_id) ?? [])]);
}

const voices = [...speakers].map(([speaker_id, members]) => {
  const total = (amount: (member: Member) => number): number => members.reduce((sum, it) => sum + amount(it), 0);
  return {
    speaker_id,
    recordings: members.length,
    pitch_hz: total((it) => it.pitch_hz * it.seconds) / total((it) => it.seconds),
    metaxy_provenance_by_field: members[0].metaxy_provenance_by_field,
  };
});
await store.write(Voice, voices);
console.log(
  `Profiled: ${
    voices
      .map((it) => `${it.speaker_id} (${it.pitch_hz.toFixed(0)} Hz)`)
      .sort()
      .join(", ") || "nobody"
  }.`,
);

// The file lists every recording, so a speaker who has none left is really gone.
const gone = (await increment.orphaned.toArray()).map((voice) => voice.speaker_id);
if (gone.length > 0) {
  await store.delete(Voice, { filters: { speaker_id: gone } });
  console.log(`Removed: ${gone.sort().join(", ")}.`);
}
