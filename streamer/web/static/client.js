// Calls to the daemon's API. Addresses are relative, so a proxy may put it under any path.

import { remembered } from "./dom.js";

const TIMEOUT_MS = 40000;
const PROBE_TIMEOUT_MS = 5000;
const PROBE_EVERY_MS = 2000;
const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 10000;

export const NOT_ANSWERING = "the daemon is not answering";
export const token = remembered("sessionStorage", "countcast-token");

/** `status` is 0 if there was no answer. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const get = (path, parameters) => send("GET", path, parameters);

export async function send(method, path, parameters, payload) {
  return JSON.parse(await fetchText("json", method, path, parameters, payload));
}

export const getCsv = (path, parameters) => fetchText("csv", "GET", path, { ...parameters, format: "csv" });

async function fetchText(wanted, method, path, parameters, payload) {
  // A header holds bytes, so a token that is not ASCII goes as its UTF-8.
  const secret = String.fromCharCode(...new TextEncoder().encode(token.get() ?? ""));
  let reply, text;
  try {
    reply = await fetch(`v1/${path}?${new URLSearchParams(parameters)}`, {
      method,
      body: payload && JSON.stringify(payload),
      headers: secret ? { Authorization: `Bearer ${secret}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    text = await reply.text();
  } catch {
    throw new Refusal(0, NOT_ANSWERING);
  }
  const is = (type) => reply.headers.get("Content-Type")?.includes(type);
  if (reply.ok && is(wanted)) return text;
  const cause = is("json") ? JSON.parse(text)?.error : null;
  throw new Refusal(reply.status, cause ?? `the daemon answered with status ${reply.status}`);
}

/**
 * Tells `onChange(answering)` while the daemon is silent, and once it is back. Other requests may rightly
 * take long, so they cannot show that it is frozen. Any answer will do, a proxy's refusal too.
 */
export function watchDaemon(onChange) {
  let was = true;
  async function probe() {
    if (!document.hidden) {
      const options = { cache: "no-store", signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) };
      const answering = await fetch("healthz", options).then((reply) => reply.text()).then(() => true, () => false);
      // Each silence is told, since another request may have been answered after the last one.
      if (!answering || !was) onChange(answering);
      was = answering;
    }
    setTimeout(probe, PROBE_EVERY_MS);
  }
  probe();
}

/**
 * Repeats `load` and hands its result to `show`, or its error to `fail`, while the tab is in view.
 * `restMs()` can ask for a longer pause between rounds.
 * Gives a function that starts again at once, and drops any answer still on its way.
 */
export function poll(load, show, fail, restMs = () => 0) {
  let round = 0;
  let timer;
  async function again() {
    clearTimeout(timer);
    const mine = ++round;
    const began = performance.now();
    const outcome = await load().then(
      (result) => () => show(result),
      (error) => () => fail(error),
    );
    if (mine !== round) return;
    // A slow answer means a busy daemon, which has better things to do than serve this page.
    const pause = Math.max(3 * (performance.now() - began), SHORTEST_PAUSE_MS, restMs());
    timer = setTimeout(() => document.hidden || again(), Math.min(pause, LONGEST_PAUSE_MS));
    outcome();
  }
  document.addEventListener("visibilitychange", () => document.hidden || again());
  return again;
}
