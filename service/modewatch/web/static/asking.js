// For what comes from history: it is asked for when something has changed, and not every second by every page.

const WRITTEN_MS = 2000; // history is written a moment after the change
const OTHERWISE_MS = 30000;

/** Gives a function that takes a description of the present, and tells whether to ask now. */
export function whenChanged() {
  let last = { state: null, due: 0 };
  return (...parts) => {
    const [state, now] = [JSON.stringify(parts), performance.now()];
    if (state === last.state && now < last.due) return false;
    last = { state, due: now + (state === last.state ? OTHERWISE_MS : WRITTEN_MS) };
    return true;
  };
}

export const sequences = (incidents) => incidents.map(({ id, sequence }) => [id, sequence]);
