// Everything from the server is written with textContent, so a bed's name can never become markup.
"use strict";

const POLL_MS = 1000;
const LOST_MS = 3500;
const TREND_S = 3600;
const UNKNOWN = "–";
const KINDS = {
  decompensation_warning: "Pressure may fall",
  pressure_drop: "Pressure has dropped",
  hypotension: "Hypotension",
  pulse_lost: "No pulse",
};
const SOURCES = { radial: "line", femoral: "line", cuff: "cuff" };

const byId = (id) => document.getElementById(id);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const title = (alert) => KINDS[alert.kind] ?? capital(alert.kind.replaceAll("_", " "));
const whole = (value) => (value == null ? UNKNOWN : String(Math.round(value)));
const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
const duration = (s) => (s < 90 ? `${Math.round(s)} s` : s < 5400 ? `${Math.round(s / 60)} min` : `${Math.round(s / 3600)} h`);

let latest = { beds: [], events: [] };
let answeredAt = performance.now();

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

// The scale is logarithmic, from a third of baseline to three times it. A gap stays a gap.
function trendPath(points) {
  const end = points.at(-1)?.[0];
  let pen = "M";
  return points.map(([time, ratio]) => {
    const move = pen;
    pen = ratio == null ? "M" : "L";
    if (ratio == null) return "";
    const y = Math.min(Math.max(28 - (26 * Math.log(ratio)) / Math.log(3), 1), 55);
    return `${move}${(300 * (1 - (end - time) / TREND_S)).toFixed(1)} ${y.toFixed(1)}h0`;
  }).join("");
}

function alertItem(alert, heading, text) {
  const item = element("li", text);
  item.className = alert.phase === "end" ? "ended" : alert.priority;
  item.prepend(element("strong", heading));
  return item;
}

function bedCard(bed, online) {
  const card = byId("bed").content.firstElementChild.cloneNode(true);
  const put = (selector, text) => { card.querySelector(selector).textContent = text; };
  const vitals = online ? bed.vitals : null;
  const pressure = online ? bed.pressure : null;
  const priority = bed.alerts[0]?.priority;
  card.className = [priority, vitals ? "" : "stale"].join(" ").trim();
  put(".name", bed.bed);
  put(".status", priority ? `${capital(priority)} priority` : vitals ? "No alerts" : "No data");
  put(".pulse", whole(vitals?.pulse_rate_bpm));
  put(".resistance", vitals?.resistance_ratio == null ? UNKNOWN : `${whole(100 * vitals.resistance_ratio)}%`);
  put(".quality", vitals ? `Signal ${whole(100 * vitals.quality)}%` : online ? `No data for ${duration(bed.age_s)}` : "");
  put(".pressure", pressure ? `${whole(pressure.systolic_mmhg)}/${whole(pressure.diastolic_mmhg)} (${whole(pressure.mean_mmhg)})` : UNKNOWN);
  if (pressure) {
    const current = vitals?.mean_mmhg != null;
    put(".pressure-age", `${SOURCES[pressure.pressure_source]}, ${current ? "now" : `${duration(bed.pressure_age_s)} ago`}`);
    card.querySelector(".pressure").classList.toggle("old", !current);
  }
  card.querySelector(".trend").setAttribute("d", trendPath(bed.resistance_trend));
  card.querySelector("ul").append(...bed.alerts.map((alert) => alertItem(alert, `${title(alert)}, ${clock(alert.time)}`, alert.message)));
  return card;
}

function eventItem(event) {
  const state = event.phase === "end" ? "ended" : `${event.priority} priority`;
  return alertItem(event, `${event.bed}: ${title(event)}`, `${clock(event.time)}, ${state}`);
}

function draw() {
  const online = performance.now() - answeredAt < LOST_MS;
  const { beds, events } = latest;
  byId("lost").hidden = online;
  document.body.classList.toggle("offline", !online);
  byId("simulated").hidden = !beds.some((bed) => bed.simulated);
  byId("count").textContent = `${beds.length} ${beds.length === 1 ? "bed" : "beds"}, ${beds.filter((bed) => bed.alerts.length).length} with alerts`;
  byId("clock").textContent = beds.length ? `Ward time ${clock(Math.max(...beds.map((bed) => Date.parse(bed.time))))}` : "";
  byId("beds").replaceChildren(...beds.map((bed) => bedCard(bed, online)));
  byId("events").replaceChildren(...events.slice(0, 14).map(eventItem));
}

async function poll() {
  try {
    const response = await fetch("api/ward", { signal: AbortSignal.timeout(LOST_MS) });
    if (response.ok) {
      latest = await response.json();
      answeredAt = performance.now();
      draw();
    }
  } catch {
    // The timer below says so on the page.
  }
  setTimeout(poll, POLL_MS);
}

setInterval(() => performance.now() - answeredAt >= LOST_MS && byId("lost").hidden && draw(), 250);
poll();
