// The page as a whole. It polls the ward every second, and shows a banner and sounds when its values are not current.

import { admit } from "./actions.js";
import { ANSWER_TIMEOUT_MS, ask, every, send, session } from "./api.js";
import { drawCards } from "./card.js";
import { byId, element, put, reconcile } from "./dom.js";
import { drawPatient, refreshHistory } from "./patient.js";
import { sound } from "./sound.js";
import { clock, counted, isWaiting, title } from "./words.js";

const MAX_LARGE_CARDS = 24; // with more beds than this, the cards are drawn small
const MAX_ANNOUNCED_ALERTS = 3; // that a screen reader reads out at one time
const MAX_REPORT_AGE_S = 330; // a bed without waveforms shows that data still arrives, if it has reported this recently
const PRIORITIES = ["high", "medium", "low"];

let latest = { beds: [], wards: [], engine_alerts: [] }; // the server's last answer
let answeredAt = performance.now();
let announced = new Set();
let wasOnline = true;

// The URL's fragment says which ward and bed are shown, as in #ward=West&bed=W7-12-A.
const route = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const fragment = (fields) => `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;
const link = (bed) => fragment({ ward: route().ward, bed });

const isOnline = () => performance.now() - answeredAt < ANSWER_TIMEOUT_MS;
const highestPriority = (alerts) => PRIORITIES.find((priority) => alerts.some((alert) => alert.priority === priority));

// Returns whether every bed that should be sending has stopped. A bed that waits for its next round says nothing of that.
function haveAllStopped(beds) {
  const isBetweenReports = (bed) => bed.numbers_only && !bed.alerts.some((alert) => alert.kind === "device_silent");
  const hasJustReported = (bed) => !bed.stale && !bed.cuff_only && bed.age_s < MAX_REPORT_AGE_S;
  const expected = beds.filter((bed) => bed.age_s != null && !bed.standby && (!isBetweenReports(bed) || hasJustReported(bed)));
  return expected.length > 0 && expected.every((bed) => bed.stale);
}

// Returns why the page as a whole is not current, or "" if it is.
function pageFault() {
  if (!isOnline() && session.ended) return "Signed out. Nothing on this page is current.";
  if (!isOnline()) return "Connection lost. Nothing on this page is current.";
  return latest.problem ?? (haveAllStopped(latest.beds) ? "No live data from any bed. Nothing on this page is current." : "");
}

function bedCounts(beds) {
  const alerting = beds.filter((bed) => bed.alerts.length);
  const stale = beds.filter((bed) => bed.stale && !bed.standby);
  const parts = [counted(beds.length, "bed"), `${alerting.length} with alerts`];
  if (stale.length) parts.push(`${stale.length} with no data`);
  return parts.join(", ");
}

function drawHeader() {
  const { beds, wards, time } = latest;
  put(byId("count"), time ? bedCounts(beds) : "");
  put(byId("clock"), time ? clock(time, "medium") : "");
  byId("simulated").hidden = !beds.some((bed) => bed.simulated);
  byId("user").hidden = !session.user;
  put(byId("user").firstChild, session.user ? `${session.user.name}, ${session.user.role}` : "");
  byId("sign-out").hidden = !session.user?.has_session;
  byId("signed-out").hidden = !session.ended;
  document.body.classList.toggle("viewer", session.user?.role === "viewer");
  byId("ward").hidden = !wards.length;
  reconcile(byId("ward"), ["", ...wards], (name) => name, (name) => new Option(name || "All wards", name), () => {});
  if (document.activeElement !== byId("ward")) byId("ward").value = route().ward ?? "";
  for (const anchor of [byId("home"), byId("back"), byId("elsewhere").firstChild]) anchor.href = link();
}

// Returns the beds' alerts that are neither acknowledged nor paused. One that is on two cards is counted once.
function waitingAlerts(beds) {
  const alerts = beds.flatMap((bed) => bed.alerts).filter(isWaiting);
  return [...new Map(alerts.map((alert) => [alert.alert_id, alert])).values()];
}

// A bed's page, a search or scrolling down hides other beds, so a bar at the top counts their alerts.
function drawHiddenAlerts(visibleBeds) {
  const scrolledPast = [...byId("beds").querySelectorAll(".waiting")].filter((card) => card.getBoundingClientRect().top < 0);
  const isHidden = (bed) => !visibleBeds.includes(bed) || scrolledPast.some((card) => card.dataset.key === bed.bed);
  const hidden = waitingAlerts(latest.beds.filter(isHidden));
  const priority = highestPriority(hidden);
  const bar = byId("elsewhere");
  bar.hidden = !hidden.length;
  bar.className = priority ?? "";
  put(bar.firstChild, hidden.length ? `${counted(hidden.length, "unacknowledged alert")} in other beds, up to ${priority} priority` : "");
}

// Tells a screen reader of each alert that is new or has changed priority.
function announce(alerts) {
  const keyOf = (alert) => alert.alert_id + alert.priority;
  const fresh = alerts.filter((alert) => !announced.has(keyOf(alert))).slice(0, MAX_ANNOUNCED_ALERTS);
  const sentences = fresh.map((alert) => `${alert.bed}: ${title(alert)}, ${alert.priority} priority.`);
  if (sentences.length) put(byId("announcer"), sentences.join(" "));
  announced = new Set(alerts.map(keyOf));
}

function tabTitle(fault, waiting) {
  if (fault) return "Not current: wardflow";
  return waiting.length ? `(${waiting.length}) wardflow` : "wardflow";
}

function drawWarnings(visibleBeds) {
  const fault = pageFault();
  const waiting = waitingAlerts(latest.beds);
  drawHiddenAlerts(visibleBeds);
  put(byId("lost"), fault);
  byId("lost").hidden = !fault;
  reconcile(byId("engine"), latest.engine_alerts, (alert) => alert.alert_id, () => element("li"), (item, alert) => {
    item.className = alert.priority;
    put(item, alert.message);
  });
  announce(waiting);
  document.title = tabTitle(fault, waiting);
  sound(highestPriority(fault ? [...waiting, { priority: "medium" }] : waiting));
}

function whyEmpty(openBed, search) {
  if (openBed) return `Nobody is being monitored in ${openBed}.`;
  return search ? "No bed has such a name." : "No patient is being monitored.";
}

function draw() {
  if (session.ended && !isOnline()) latest = { ...latest, beds: [], engine_alerts: [] };
  const context = { online: isOnline(), now: Date.parse(latest.time), link };
  const openBed = route().bed;
  const search = byId("find").value.trim().toLowerCase();
  const visible = latest.beds.filter(({ bed }) => (openBed ? bed === openBed : bed.toLowerCase().includes(search)));
  wasOnline = context.online;
  document.body.classList.toggle("offline", !context.online);
  byId("beds").classList.toggle("dense", visible.length > MAX_LARGE_CARDS);
  byId("find").hidden = Boolean(openBed);
  byId("empty").hidden = visible.length > 0 || !latest.time || session.ended;
  put(byId("empty"), whyEmpty(openBed, search));
  drawHeader();
  drawCards(byId("beds"), openBed ? [] : visible, context);
  drawPatient(openBed ? visible[0] : undefined, context);
  drawWarnings(visible);
}

const refresh = every(1000, async () => {
  const answer = await ask("ward", { ward: route().ward ?? "" });
  if (!answer) return;
  latest = answer.error ? { ...latest, beds: [], problem: "There is no such ward. Choose another." } : answer;
  session.user = latest.user;
  answeredAt = performance.now();
  draw();
});

// Without answers nothing else redraws the page, so this timer shows the loss and keeps the sound going.
setInterval(() => {
  if (isOnline()) return;
  if (wasOnline) draw();
  else sound("medium");
}, 250);

document.addEventListener("visibilitychange", () => { draw(); refresh(); });
document.querySelector("dialog").addEventListener("close", () => { refresh(); refreshHistory(); });
byId("sign-out").addEventListener("click", async () => {
  const failure = await send({}, "sign-out");
  if (!failure) location.assign("sign-in");
});
byId("find").addEventListener("input", draw);
byId("elsewhere").addEventListener("click", () => { byId("find").value = ""; scrollTo(0, 0); draw(); });
byId("admit").addEventListener("click", () => admit(latest.beds));
byId("ward").addEventListener("change", () => { location.hash = fragment({ ward: byId("ward").value }); });
addEventListener("hashchange", ({ oldURL }) => {
  const previousBed = new URLSearchParams(new URL(oldURL).hash.slice(1)).get("bed");
  draw();
  refresh();
  // The keyboard's focus goes to the way back from a bed's page, or to the card that was just left.
  const previousCard = [...byId("beds").children].find((card) => card.dataset.key === previousBed);
  const target = route().bed ? byId("back") : previousCard?.querySelector("a");
  target?.focus();
});
addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && route().bed && !document.querySelector("dialog").open) location.hash = link();
});
