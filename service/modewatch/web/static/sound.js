// A tone for as long as an incident is new and either critical or called back. Each browser remembers its choice.

const SETTING = "modewatch-sound";
const REPEAT_MS = 10000;
const TONES_HZ = [880, 660, 880];
const TONE_S = 0.18;

let audio = null;
let sounded = { ids: [], at: -Infinity };

const isWanted = () => localStorage.getItem(SETTING) === "on";

/** "blocked" until someone touches a page that was loaded with sound on: browsers allow none before that. */
export function soundState() {
  if (!isWanted()) return "off";
  audio ??= new AudioContext();
  return audio.state === "running" ? "on" : "blocked";
}

export async function toggleSound() {
  localStorage.setItem(SETTING, soundState() === "on" ? "off" : "on");
  if (soundState() === "off") return;
  await audio.resume();
  play(TONES_HZ.slice(0, 1)); // so that the loudspeaker can be checked
}

const isCalling = ({ severity, recalled, acknowledged_by, shelved_until }) =>
  (severity === "critical" || recalled) && !acknowledged_by && !shelved_until;

export function soundFor(incidents) {
  if (soundState() === "blocked" && navigator.userActivation?.hasBeenActive) audio.resume();
  const ids = incidents.filter(isCalling).map(({ id }) => id);
  sounded.ids = sounded.ids.filter((id) => ids.includes(id)); // so that one that comes back sounds at once
  const isDue = ids.some((id) => !sounded.ids.includes(id)) || performance.now() - sounded.at >= REPEAT_MS;
  if (ids.length && isDue && soundState() === "on") {
    sounded = { ids, at: performance.now() };
    play(TONES_HZ);
  }
}

function play(tones) {
  const volume = new GainNode(audio, { gain: 0.3 });
  volume.connect(audio.destination);
  tones.forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
    tone.connect(volume);
    tone.start(audio.currentTime + 1.3 * index * TONE_S);
    tone.stop(audio.currentTime + (1.3 * index + 1) * TONE_S);
  });
}
