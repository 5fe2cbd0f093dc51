// The active alarms and the recent events of the whole plant.

import { byId, html, reusing, setAttributes, setChildren } from "./dom.js";
import { formatTime, formatValue, spoken } from "./format.js";
import { onChange, plant } from "./model.js";

/** @import { Device } from "./model.js" */
/** @import { Alarm, News, Widget } from "./types.js" */

const mostAlarms = 200;

/** @typedef {{tone: string, what: string, detail?: string}} Entry */

/**
 * @param {Entry} entry
 * @param {string} id
 * @param {number} time
 */
function item({ tone, what, detail }, id, time) {
  const source = plant.devices.get(id)?.spec.name || id;
  return html("li", { "data-tone": tone }, html("b", "", what), html("time", "", formatTime(time)),
    html("span", "", html("span", "source", source), detail && html("span", "detail", detail)));
}

/**
 * @param {News} news
 * @returns {Entry}
 */
function describe(news) {
  switch (news.kind) {
    case "status":
      return news.data ? { tone: "good", what: "Online" } : { tone: "bad", what: "Offline" };
    case "result":
      return { tone: "warn", what: `${news.data.request} failed`, detail: `${news.data.error} (from ${news.origin?.replace(/^\((.*)\)$/, "the $1")})` };
    case "event":
      return describeEvent(news.name, news.data);
    default:
      return { tone: "idle", what: spoken(news.kind) };
  }
}

/**
 * @param {string} name
 * @param {Record<string, unknown>} fields
 * @returns {Entry}
 */
function describeEvent(name, fields) {
  if (name === "key") return { tone: "info", what: `Key ${fields.key} ${fields.action === "hold" ? "held" : "pressed"}` };
  if (name === "reboot") return { tone: "warn", what: "Restarted", detail: formatValue(fields.evidence) };
  if (name === "alarm") {
    const what = String(fields.text || `Alarm ${fields.alarm}`);
    return fields.active ? { tone: "bad", what, detail: "alarm raised" } : { tone: "good", what, detail: "alarm cleared" };
  }
  const own = Object.entries(fields).filter(([field]) => field !== "seq" && field !== "ts");
  return { tone: "info", what: spoken(name), detail: own.map(([field, value]) => `${field} ${formatValue(value)}`).join(", ") };
}

/** @param {News} news */
function isRelease(news) {
  return news.kind === "event" && news.name === "key" && news.data.action === "release";
}

/** @typedef {{device: Device, alarm: Alarm, since: number}} Active */

/** @param {Active} active */
function alarmItem({ device, alarm, since }) {
  const entry = { tone: device.online ? "bad" : "idle", what: alarm.text || `Alarm ${alarm.alarm}`, detail: device.online ? alarm.alarm.replace(/^\d+$/, "number $&") : "when last seen" };
  return item(entry, device.id, since);
}

/**
 * @param {HTMLElement} element
 * @param {(news: News) => boolean} wanted
 * @returns {Widget}
 */
export function eventList(element, wanted) {
  const items = reusing((/** @type {News} */ news) => news, (news) => item(describe(news), news.device, news.time));
  return { element, update: () => setChildren(element, items(plant.history.filter((news) => wanted(news) && !isRelease(news)).reverse())) };
}

export function startActivity() {
  const alarms = byId("alarms", HTMLElement);
  const events = eventList(byId("events", HTMLElement), () => true);
  const alarmItems = reusing(({ device, alarm }) => JSON.stringify([device.id, device.spec.name, device.online, alarm]), alarmItem);

  onChange(() => {
    const active = [...plant.devices.values()].flatMap((device) => device.alarms.map((alarm) => ({ device, alarm, since: Date.parse(alarm.since) })));
    setChildren(alarms, alarmItems(active.sort((a, b) => b.since - a.since).slice(0, mostAlarms)));
    setAttributes(alarms, { "data-more": active.length > mostAlarms && `and ${active.length - mostAlarms} older` });
    events.update();
  });
}
