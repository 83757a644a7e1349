// Requests to the monitor.

const PATIENCE_MS = 4000;

export function address(route, parameters = {}) {
  // Without any user name and password of the page's address, which fetch() refuses.
  const url = new URL(route, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  return url;
}

export const incidentRoute = (id, leaf) => `api/v1/incidents/${encodeURIComponent(id)}${leaf ? `/${leaf}` : ""}`;

export const get = (route, parameters, patienceMs = PATIENCE_MS) =>
  answer(address(route, parameters), { signal: AbortSignal.timeout(patienceMs) });

/** A cluster may take some seconds, while it moves a zone to another worker. */
export const post = (route, body, authorization) =>
  answer(address(route), {
    method: "POST",
    headers: { "Content-Type": "application/json", Authorization: authorization },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(5 * PATIENCE_MS),
  });

/** The JSON of a good answer. Else it throws the monitor's reason, with `status` if there was an answer. */
async function answer(url, options) {
  let reply;
  try {
    reply = await fetch(url, options);
    if (reply.ok) return await reply.json();
  } catch {
    throw new Error("the monitor does not answer");
  }
  const { error = `the monitor answers with status ${reply.status}` } = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(error), { status: reply.status });
}
