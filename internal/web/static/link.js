// The connection to the bridge: streams in, requests out.

/** @import { Result } from "./types.js" */

/** Every stream says something each second, so this much silence is a dead link. */
const patience = 5000;
const retry = 1500;

/**
 * Relative, for a proxy that serves the console under a path, and without any
 * password in the page's address, which fetch would refuse.
 * @param {string} path
 */
function address(path) {
  return new URL(path, location.origin + location.pathname);
}

/**
 * Follows a stream until the function that it returns is called.
 * @param {string} path
 * @param {Record<string, (message: any) => void>} handlers By event name.
 * @param {(live: boolean) => void} [report]
 */
export function follow(path, handlers, report) {
  /** @type {EventSource} */
  let source;
  let timer = 0;

  function stop() {
    source.close();
    clearTimeout(timer);
  }
  function lose() {
    stop();
    report?.(false);
    timer = setTimeout(connect, retry);
  }
  /** @param {number} ms */
  function expectWithin(ms) {
    clearTimeout(timer);
    timer = setTimeout(lose, ms);
  }
  function connect() {
    source = new EventSource(address(path));
    source.addEventListener("error", lose);
    for (const [name, handle] of Object.entries(handlers)) {
      source.addEventListener(name, (event) => {
        handle(JSON.parse(event.data));
        report?.(true);
        expectWithin(patience);
      });
    }
    // The first message of a large plant takes a while on a slow link.
    expectWithin(4 * patience);
  }
  connect();
  return stop;
}

/**
 * Sends a request once, and turns every failure into a result.
 * @param {string} device
 * @param {"set"|"cmd"|"sim"} verb
 * @param {string} name
 * @param {string} payload
 * @returns {Promise<Result>}
 */
export async function post(device, verb, name, payload) {
  const path = ["api", "devices", device, verb, name].map(encodeURIComponent).join("/");
  try {
    const response = await fetch(address(path), { method: "POST", body: payload });
    return response.ok ? await response.json() : { ok: false, error: (await response.text()).trim() || response.statusText };
  } catch {
    return { ok: false, error: "The bridge did not answer, and may or may not have got the request." };
  }
}
