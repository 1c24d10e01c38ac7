// One bed's card, on the overview and on its own page.

import { acknowledge, acknowledgeUnseen } from "./actions.js";
import { fromTemplate, pathThrough, put, reconcile } from "./dom.js";
import { drawValues } from "./values.js";
import { capital, clock, duration, isWaiting, moment, title, whole } from "./words.js";

// Returns a resistance ratio's y in the sparkline. The scale is logarithmic, from a third of baseline to three times it.
const sparklineY = (ratio) => Math.min(Math.max(20 - (19 * Math.log(ratio)) / Math.log(3), 1), 39);

// Says where an alert came from, when one bed's monitor labels its values with another bed's patient.
function origin(alert, bed) {
  if (alert.bed !== bed.bed) return `from the monitor at ${alert.bed}`;
  return alert.encounter !== bed.encounter && "under another patient's name";
}

function drawAlert(item, alert, bed, now) {
  const button = item.querySelector("button");
  const heading = `${title(alert)}, ${alert.priority} priority`;
  const handled = [
    moment(alert.time, now),
    origin(alert, bed),
    alert.acknowledged_by && `acknowledged by ${alert.acknowledged_by}`,
    alert.paused_until && "paused",
  ];
  item.className = alert.priority;
  put(item.querySelector("strong"), heading);
  put(item.querySelector(".message"), alert.message);
  put(item.querySelector(".handled"), handled.filter(Boolean).join(", "));
  if (alert.acknowledged_by && button === document.activeElement) item.closest("article").querySelector("a").focus();
  button.hidden = Boolean(alert.acknowledged_by);
  button.ariaLabel = `Acknowledge ${title(alert)} in ${alert.bed}`;
  button.onclick = () => acknowledge(alert);
}

// Draws a bed's unseen alerts of one kind as a single item. The newest is first in `alerts`.
function drawUnseen(item, alerts, bed, now) {
  const button = item.querySelector("button");
  item.className = "high";
  put(item.querySelector("strong"), `${title(alerts[0])}: ended unseen${alerts.length > 1 ? `, ${alerts.length} times` : ""}`);
  put(item.querySelector(".message"), alerts[0].message);
  put(item.querySelector(".handled"), `ended ${moment(alerts[0].time, now)}`);
  button.ariaLabel = `Acknowledge the ended ${title(alerts[0])} in ${bed.bed}`;
  button.onclick = () => acknowledgeUnseen(bed, alerts);
}

function status(bed, stale) {
  if (bed.alerts.length) return `${capital(bed.alerts[0].priority)} priority`;
  if (bed.unseen_alerts.length) return "Unseen alert";
  if (bed.standby) return "Standby";
  return stale ? "No data" : "No alerts";
}

function standbyOrPauseText(bed) {
  if (bed.standby) return `Not monitored until ${clock(bed.standby.until)}${bed.standby.location && `: ${bed.standby.location}`}`;
  return bed.paused_until ? `Alerts paused until ${clock(bed.paused_until)}` : "";
}

function qualityText(bed, stale, online) {
  if (stale) return online && bed.age_s != null ? `No data for ${duration(bed.age_s)}` : "No data";
  if (bed.cuff_only) return "Cuff only";
  return bed.numbers_only ? "Numbers only" : `Signal ${whole(100 * bed.vitals.quality)}%`;
}

function groupByKind(alerts) {
  const kinds = new Set(alerts.map(({ kind }) => kind));
  return [...kinds].map((kind) => alerts.filter((alert) => alert.kind === kind));
}

function drawCard(card, bed, { online, now, link }) {
  const write = (selector, text) => put(card.querySelector(selector), text);
  const stale = bed.stale || !online;
  const hasResistance = bed.resistance_trend.some((ratio) => ratio != null);
  const unseen = groupByKind(bed.unseen_alerts);
  const colour = bed.alerts[0]?.priority ?? (unseen.length ? "high" : "calm");

  card.className = [colour, stale && "stale", bed.alerts.some(isWaiting) && "waiting"].filter(Boolean).join(" ");
  card.querySelector(".name").href = link(bed.bed);
  write(".name", bed.bed);
  write(".status", status(bed, stale));
  drawValues(card, bed, online);
  write(".quality", qualityText(bed, stale, online));
  write(".paused", standbyOrPauseText(bed));
  for (const part of card.querySelectorAll(".sparkline")) part.toggleAttribute("hidden", !hasResistance);
  card.querySelector(".trend").setAttribute("d", pathThrough(bed.resistance_trend.map((ratio, x) => [x, ratio && sparklineY(ratio)])));
  reconcile(card.querySelector(".open"), bed.alerts, (alert) => alert.alert_id, () => fromTemplate("alert"), (item, alert) => drawAlert(item, alert, bed, now));
  reconcile(card.querySelector(".unseen"), unseen, ([{ kind }]) => kind, () => fromTemplate("alert"), (item, alerts) => drawUnseen(item, alerts, bed, now));
}

export function drawCards(parent, beds, context) {
  reconcile(parent, beds, (bed) => bed.bed, () => fromTemplate("bed"), (card, bed) => drawCard(card, bed, context));
}
