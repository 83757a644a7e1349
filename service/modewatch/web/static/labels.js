// Short labels for long names. What is left out is what the names share, so no two get the same label.

/** By name, for the first `count` of these names. A name that cannot be told apart in `most` letters gets more. */
export function labelsOf(names, most, count = names.length) {
  const all = [...new Set(names)];
  const labels = all.slice(0, count).map((name) => [name, name.length > most ? abridged(name, all, most) : name]);
  const isShared = (wanted) => labels.filter(([, label]) => label === wanted).length > 1;
  return new Map(labels.map(([name, label]) => [name, isShared(label) ? name : label]));
}

/** Keeps the letters at which the name parts from each other name, then those around them, and its start. */
function abridged(name, all, most) {
  const letters = [...name];
  const forks = new Set(all.filter((other) => other !== name).map((other) => fork(letters, [...other])));
  const isInWord = (index, at) => !/[ _-]/.test(letters.slice(index, at).join(""));
  const from = (index, at) => (index >= at || isInWord(index, at) ? Math.abs(index - at) : Infinity);
  const late = [...forks].filter((at) => !isInWord(0, at) || at >= most / 2); // the others come with the start
  const distances = letters.map((_, index) => Math.min(2 * index + 1, ...late.map((at) => from(index, at))));
  const label = (kept) => letters.map((letter, index) => (kept.has(index) ? letter : "…")).join("").replace(/ ?…+ ?/g, "…");
  const kept = new Set(forks);
  for (const index of [...letters.keys()].sort((a, b) => distances[a] - distances[b])) {
    if (label(new Set(kept).add(index)).length > most) break;
    kept.add(index);
  }
  return label(kept);
}

/** Where the first differs from the second, or else its last letter. */
function fork(first, second) {
  const index = first.findIndex((letter, at) => letter !== second[at]);
  return index < 0 ? first.length - 1 : index;
}

/** The whole text, in lines of no more than `most` letters that end with a word where they can. */
export function linesOf(text, most) {
  const line = new RegExp(`.{1,${most}}$|.{${Math.floor(most / 2)},${most - 1}}[ _-]|.{${most}}`, "gsu");
  return text.match(line) ?? [];
}
