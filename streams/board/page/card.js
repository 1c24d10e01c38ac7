// One bed's card, on the overview and on its own page.

import { acknowledge } from "./actions.js";
import { fromTemplate, pathThrough, put, reconcile } from "./dom.js";
import { UNKNOWN, capital, clock, duration, isWaiting, moment, title, whole } from "./words.js";

// Logarithmic, from a third of baseline to three times it.
const sparkHeight = (ratio) => Math.min(Math.max(20 - (19 * Math.log(ratio)) / Math.log(3), 1), 39);

function drawAlert(item, alert, now) {
  const button = item.querySelector("button");
  const heading = `${title(alert)}, ${alert.priority} priority`;
  const handled = [moment(alert.time, now), alert.acknowledged_by && `acknowledged by ${alert.acknowledged_by}`, alert.paused_until && "paused"];
  item.className = alert.priority;
  put(item.querySelector("strong"), heading);
  put(item.querySelector(".message"), alert.message);
  put(item.querySelector(".handled"), handled.filter(Boolean).join(", "));
  if (alert.acknowledged_by && button === document.activeElement) item.closest("article").querySelector("a").focus();
  button.hidden = Boolean(alert.acknowledged_by);
  button.ariaLabel = `Acknowledge ${title(alert)} in ${alert.bed}`;
  button.onclick = () => acknowledge(alert);
}

function drawCard(card, bed, { online, now, link }) {
  const write = (selector, text) => put(card.querySelector(selector), text);
  const vitals = online ? bed.vitals : null;
  const pressure = online ? bed.pressure : null;
  const priority = bed.alerts[0]?.priority;
  const current = vitals?.mean_mmhg != null;
  const stale = !vitals && !(online && bed.cuff_only); // a cuff is quiet between readings, and shows its age
  const silence = !online || bed.age_s == null ? "No data" : `No data for ${duration(bed.age_s)}`;

  card.className = [priority ?? "calm", stale && "stale", bed.alerts.some(isWaiting) && "waiting"].filter(Boolean).join(" ");
  card.querySelector(".name").href = link(bed.bed);
  write(".name", bed.bed);
  write(".status", priority ? `${capital(priority)} priority` : stale ? "No data" : "No alerts");
  write(".pulse", whole(vitals?.pulse_rate_bpm));
  write(".resistance", vitals?.resistance_ratio == null ? UNKNOWN : `${whole(100 * vitals.resistance_ratio)}%`);
  write(".quality", stale ? silence : bed.cuff_only ? "Cuff only" : `Signal ${whole(100 * vitals.quality)}%`);
  write(".pressure", pressure ? `${whole(pressure.systolic_mmhg)}/${whole(pressure.diastolic_mmhg)} (${whole(pressure.mean_mmhg)})` : UNKNOWN);
  write(".pressure-age", pressure ? `${pressure.pressure_source === "cuff" ? "cuff" : "line"}, ${current ? "now" : `${duration(bed.pressure_age_s)} ago`}` : "");
  write(".paused", bed.paused_until ? `Alerts paused until ${clock(bed.paused_until)}` : "");
  card.querySelector(".pressure").classList.toggle("old", !current);
  card.querySelector(".trend").setAttribute("d", pathThrough(bed.resistance_trend.map((ratio, x) => [x, ratio && sparkHeight(ratio)])));
  reconcile(card.querySelector("ul"), bed.alerts, (alert) => alert.alert_id, () => fromTemplate("alert"), (item, alert) => drawAlert(item, alert, now));
}

export function drawCards(parent, beds, context) {
  reconcile(parent, beds, (bed) => bed.bed, () => fromTemplate("bed"), (card, bed) => drawCard(card, bed, context));
}
