// One bed's page: its card, what can be done to it, its waveforms, trends and history.

import * as actions from "./actions.js";
import { ANSWER_TIMEOUT_MS, ask, every } from "./api.js";
import { drawCards } from "./card.js";
import { drawCentral } from "./central.js";
import { drawWaves } from "./charts.js";
import { byId, element, put, reconcile } from "./dom.js";
import { LIMITS } from "./tables.js";
import { drawTrends } from "./trends.js";
import { describeAction, limitValue, moment, title } from "./words.js";

const LONG_TREND_EVERY_MS = 30_000; // a day of numbers is costly for the server to read
const MAX_SHORT_TREND_HOURS = 4;

let shown = null; // the bed whose page is open
let context = null;
let wavesAt = 0; // when waveforms last came
let longTrend = null; // what the long trend on the page is of, and when it came

// A slow answer may be about a bed or a patient that the page has since left.
const isShown = (answer) => shown && answer?.bed === shown.bed && answer.encounter === shown.encounter;

function showWaves(channels) {
  drawWaves(byId("waves"), channels);
  byId("no-waves").hidden = channels.length > 0;
}

// Returns whether the history lists an alert's event, given that alert's previous one. Reminders and new values are
// left out. So are acknowledging and pausing, which the history lists as actions.
function isListed(event, previous) {
  if (event.phase === "end" || previous?.priority !== event.priority) return true;
  const soundsAgain = Boolean(previous.acknowledged_by && !event.acknowledged_by);
  const hasNewCause = event.category === "technical" && previous.message !== event.message;
  return event.phase === "update" && (soundsAgain || hasNewCause);
}

function alertEntry(event) {
  if (event.phase === "end") return { ...event, className: "ended", heading: `${title(event)}: ended`, text: event.message };
  return { ...event, className: event.priority, heading: `${title(event)}, ${event.priority} priority`, text: event.message };
}

// `alert` is the one that the action acknowledged, if any.
function actionEntry(event, alert) {
  const heading = alert ? `${describeAction(event)}: ${title(alert)}` : describeAction(event);
  return { ...event, className: "ended", heading, text: event.by && `By ${event.by}` };
}

// Returns the entries of the history list, the newest first.
function entriesOf(history) {
  const lastEvents = new Map(); // by alert id
  const entries = [];
  for (const event of [...history.alerts].reverse()) {
    if (isListed(event, lastEvents.get(event.alert_id))) entries.unshift(alertEntry(event));
    lastEvents.set(event.alert_id, event);
  }
  for (const event of history.actions) {
    if (!event.refused) entries.push(actionEntry(event, lastEvents.get(event.details.alert_id)));
  }
  return entries.sort((a, b) => Date.parse(b.time) - Date.parse(a.time));
}

function drawEntry(item, { className, heading, text, time }) {
  item.className = className;
  put(item.firstChild, `${moment(time, context.now)} ${heading}`);
  put(item.lastChild, text);
}

function newEntry() {
  const item = element("li");
  item.append(element("strong"), element("span"));
  return item;
}

export const refreshHistory = every(2000, async () => {
  if (!shown) return;
  const hours = Number(byId("hours").value);
  const keepsTrends = longTrend?.hours === hours && performance.now() - longTrend.at < LONG_TREND_EVERY_MS;
  const history = await ask("history", { bed: shown.bed, hours: keepsTrends ? 1 : hours });
  if (!isShown(history)) return;
  reconcile(byId("history"), entriesOf(history), (entry) => entry.id, newEntry, drawEntry);
  if (keepsTrends) return;
  const lastRowTime = Date.parse(history.trend.time.at(-1)) || 0;
  drawTrends(byId("trends"), history, shown.limits, Math.max(context.now, lastRowTime), hours);
  longTrend = hours > MAX_SHORT_TREND_HOURS ? { hours, at: performance.now() } : null;
});

function newLimit({ label }) {
  const row = element("div");
  row.append(element("dt", label), element("dd", "", "note"));
  return row;
}

every(333, async () => {
  const waves = shown && await ask("waveforms", { bed: shown.bed });
  if (!isShown(waves)) return;
  wavesAt = performance.now();
  showWaves(shown.vitals && context.online ? waves.channels : []);
});

// Draws a bed's page, or hides the page if `bed` is undefined.
export function drawPatient(bed, pageContext) {
  const changed = bed?.bed !== shown?.bed || bed?.encounter !== shown?.encounter;
  shown = bed;
  context = pageContext;
  byId("patient").hidden = !bed;
  drawCards(byId("card"), bed ? [bed] : [], context);
  drawCentral(byId("central"), context.online ? bed : null);
  byId("resume").hidden = !bed?.paused_until;
  byId("wake").hidden = !bed?.standby;
  byId("live").hidden = Boolean(bed?.numbers_only);
  reconcile(byId("limits"), bed ? LIMITS : [], (limit) => limit.name, newLimit, (row, limit) => put(row.lastChild, limitValue(limit, bed.limits[limit.name])));
  const wavesAreCurrent = bed?.vitals && context.online && performance.now() - wavesAt <= ANSWER_TIMEOUT_MS;
  if (changed || !wavesAreCurrent) showWaves([]);
  if (changed) {
    for (const id of ["trends", "history"]) byId(id).replaceChildren();
    longTrend = null;
    refreshHistory();
  }
}

const BUTTONS = {
  observe: actions.observe,
  "set-limits": actions.setLimits,
  pause: actions.pause,
  resume: actions.endPause,
  standby: actions.standby,
  wake: actions.endStandby,
  retire: actions.retire,
  reset: actions.resetBaseline,
  discharge: actions.discharge,
};
for (const [id, action] of Object.entries(BUTTONS)) byId(id).addEventListener("click", () => action(shown));
byId("hours").addEventListener("change", refreshHistory);
