// The server's JSON. Addresses are relative, so the board works under any path of a proxy.

export const PATIENCE_MS = 3000;

export const session = { user: null, ended: false };

// Resolves to null if there is no good answer in time.
export async function ask(path, query) {
  try {
    const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    session.ended = response.status === 401;
    return response.ok || response.status === 404 ? await response.json() : null;
  } catch {
    return null;
  }
}

// Resolves to why the request is not known to be done, or to nothing if it is.
export async function send(content, path = "actions") {
  try {
    const response = await fetch(`api/${path}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(content),
      signal: AbortSignal.timeout(30_000),
    });
    const answer = await response.json();
    return answer.error ?? answer.refused;
  } catch {
    return "the server did not answer";
  }
}

// Runs the job again and again, never twice at once. The result makes it run again without waiting.
export function every(ms, job) {
  let wake = () => {};
  let hurried = false;
  (async () => {
    for (;;) {
      const rested = new Promise((resolve) => { wake = resolve; setTimeout(resolve, ms); });
      hurried = false;
      await job().catch(reportError);
      if (!hurried) await rested;
    }
  })();
  return () => { hurried = true; wake(); };
}
