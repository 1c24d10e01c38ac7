// What staff can do. Cards move as patients change, so every action is confirmed in a dialog that names its bed.

import { ask, send, session } from "./api.js";
import { byId, put } from "./dom.js";
import { changedLimits, limitFields, observationFields, observationsIn } from "./forms.js";
import { advice, title } from "./words.js";

const dialog = document.querySelector("dialog");
const form = dialog.querySelector("form");
let makeActions = null; // the `make` of the dialog that is open

// Opens the dialog, showing the named `fields` and a button that says `verb`. When the user confirms, `make` gets the
// form's values and returns an action or a list of them. It may instead open another dialog and return an empty list,
// or throw a RangeError that says what is wrong with the values.
function open(question, consequence, verb, fields, make) {
  put(byId("question"), question);
  put(byId("consequence"), consequence);
  put(byId("confirm"), verb);
  put(byId("failure"), "");
  for (const part of form.querySelectorAll("[data-field]")) {
    part.hidden = (part.control ?? part).disabled = !fields.includes(part.dataset.field);
  }
  makeActions = make;
  form.elements.by.value = session.user?.name ?? sessionStorage.getItem("by") ?? "";
  form.elements.by.readOnly = Boolean(session.user);
  if (!dialog.open) dialog.showModal();
  if (!fields.length) form.elements.by.select();
}

// Each action names the encounter, so that it cannot be applied to the next patient in the bed.
const actionFor = (bed, type, more) => ({ type, bed: bed.bed, encounter: bed.encounter, ...more });

export function acknowledge(alert) {
  const silence = { high: "10 minutes", medium: "30 minutes", low: "4 hours" }[alert.priority];
  const consequence = `${title(alert)}. ${advice(alert)} It stays on the board, and sounds again in ${silence}, or sooner if it gets worse.`;
  open(`Acknowledge in ${alert.bed}?`, consequence, "Acknowledge", [], () => actionFor(alert, "acknowledge", { alert_id: alert.alert_id }));
}

// Acknowledges a bed's unseen alerts of one kind, which have already ended.
export function acknowledgeUnseen(bed, alerts) {
  const consequence = `${title(alerts[0])} ended before anyone acknowledged it. This takes it off the card; it stays in the history.`;
  open(`Acknowledge in ${bed.bed}?`, consequence, "Acknowledge", [], () => alerts.map(({ alert_id }) => actionFor(bed, "acknowledge", { alert_id })));
}

export function observe(bed) {
  form.querySelector("[data-field=observations]").replaceChildren(...observationFields());
  open(`Observations in ${bed.bed}`, "Enter what you have just observed, and leave the rest empty.", "Record", ["observations"], (values) => (
    actionFor(bed, "observe", observationsIn(values))));
}

export function setLimits(bed) {
  const consequence = "They apply to this patient only. Changing the SpO₂ scale also moves the usual SpO₂ limit. With a cuff interval of 0, it is learnt.";
  form.querySelector("[data-field=limits]").replaceChildren(...limitFields(bed.limits));
  open(`Limits in ${bed.bed}`, consequence, "Set", ["limits"], (values) => {
    const limits = changedLimits(values, bed.limits);
    return Object.keys(limits).length ? actionFor(bed, "set_limits", { limits }) : [];
  });
}

export function pause(bed) {
  const consequence = "Alerts still show here, but make no sound, and new ones are not sent to pagers or other systems. A high-priority "
    + "alert about the patient, or the loss of every pulse, still sounds. To take the sensors off, use standby.";
  open(`Pause alerts in ${bed.bed}?`, consequence, "Pause", ["seconds"], (values) => actionFor(bed, "pause", { seconds: Number(values.seconds) }));
}

export function standby(bed) {
  const consequence = "The patient is not monitored, and every alert ends. Monitoring resumes when the time is up, "
    + "or once the sensors are back on. Limits and baselines are kept.";
  form.elements.location.value = bed.standby?.location ?? "";
  open(`Put ${bed.bed} in standby?`, consequence, "Standby", ["minutes", "location"], (values) => (
    actionFor(bed, "standby", { minutes: Number(values.minutes), location: values.location.trim() })));
}

export function endStandby(bed) {
  open(`End the standby in ${bed.bed}?`, "Monitoring resumes now.", "End standby", [], () => actionFor(bed, "resume"));
}

export function retire(bed) {
  const consequence = "Use this for a sensor that is removed on purpose. Its absence raises no alert, and it is watched again if it is put back on.";
  if (bed.alerts.some((alert) => alert.kind === "measurement_lost")) form.elements.roles.value = "monitor";
  open(`Retire a sensor in ${bed.bed}?`, consequence, "Retire", ["roles"], (values) => values.roles.split(" ").map((role) => actionFor(bed, "retire", { role })));
}

export function endPause(bed) {
  open(`Resume alerts in ${bed.bed}?`, "", "Resume", [], () => actionFor(bed, "pause", { seconds: 0 }));
}

export function resetBaseline(bed) {
  const consequence = "The patient's present state will count as normal. Warnings against the old baseline end, and none can be given for five minutes.";
  open(`Reset the baseline in ${bed.bed}?`, consequence, "Reset", [], () => actionFor(bed, "set_baseline"));
}

export function discharge(bed) {
  const consequence = "This patient's monitoring and alerts end. Signals that still come from the bed count as a new patient's.";
  open(`Discharge the patient in ${bed.bed}?`, consequence, "Discharge", [], () => actionFor(bed, "discharge"));
}

export function admit(beds) {
  const moves = beds.map((bed, place) => new Option(`Moved from ${bed.bed}, with their baselines`, place));
  moves.sort((a, b) => a.text.localeCompare(b.text, undefined, { numeric: true }));
  form.elements.from.replaceChildren(new Option("A new patient", ""), ...moves);
  form.elements.bed.value = "";
  open("Admit to a bed", "Use the bed's name as its devices send it. Never enter a patient's name.", "Admit", ["bed", "from"], async (values) => {
    const name = values.bed.trim();
    const from = beds[values.from];
    const admission = { type: "admit", bed: name };
    if (from) Object.assign(admission, { from_bed: from.bed, encounter: from.encounter, simulated: from.simulated });
    const everyone = (await ask("ward", {}))?.beds ?? beds; // this page may show one ward only
    const taken = everyone.find((bed) => bed.bed === name && bed.bed !== from?.bed);
    return taken ? askAboutOccupant(taken, from, admission) : admission;
  });
}

function askAboutOccupant(taken, from, admission) {
  const alarming = taken.alerts.length ? ` Its patient has an open alert: ${title(taken.alerts[0])}.` : "";
  if (!from) {
    open(`${taken.bed} is occupied`, `${alarming} Admitting a new patient discharges the present one, and ends their alerts.`, "Discharge and admit", [], () => admission);
    return [];
  }
  form.elements.occupant.replaceChildren(new Option(`Swap: they go to ${from.bed}`, "swap"), new Option("Discharge them", "discharge"));
  open(`${taken.bed} is occupied`, alarming, "Move", ["occupant"], (values) => (
    values.occupant === "swap" ? actionFor(from, "swap", { with_bed: taken.bed }) : admission));
  return [];
}

// Makes the actions and sends them. Resolves to nothing if all are confirmed, and otherwise to the reason why not.
async function carryOut(make, values, by) {
  let failure;
  try {
    for (const action of [await make(values)].flat()) failure ??= await send({ ...action, by });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    failure = error.message;
  }
  return failure;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const values = Object.fromEntries(new FormData(form));
  const asked = makeActions;
  const by = values.by.trim();
  if (!by) return put(byId("failure"), "Give your name, for the record.");
  sessionStorage.setItem("by", by);
  byId("confirm").disabled = true;
  put(byId("failure"), "");
  const failure = await carryOut(asked, values, by);
  byId("confirm").disabled = false;
  if (asked !== makeActions) return; // a further question is open
  if (failure) put(byId("failure"), `Not confirmed: ${failure}.`);
  else dialog.close("done");
});
byId("cancel").addEventListener("click", () => dialog.close());
