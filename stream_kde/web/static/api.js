// Asking the worker.

const TIMEOUT_MS = 15000;

/** The worker answered, but not with what was asked for. */
export class Unavailable extends Error {}

/** The worker did not answer. */
export class Offline extends Error {}

/** The answer, or null if there is no such stream. */
export async function get(path, timeout = TIMEOUT_MS) {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(timeout) });
    const body = await response.json();
    if (response.ok) return body;
    if (response.status === 404) return null;
    throw new Unavailable(body.error);
  } catch (error) {
    throw error instanceof Unavailable ? error : new Offline();
  }
}
