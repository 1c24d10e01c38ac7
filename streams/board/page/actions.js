// What staff can do. Cards move as patients change, so every action is confirmed in a dialog that names its bed.

import { send, session } from "./api.js";
import { byId, put } from "./dom.js";
import { title } from "./words.js";

const dialog = document.querySelector("dialog");
const form = dialog.querySelector("form");
let compose = null;

function open(question, consequence, verb, fields, make) {
  put(byId("question"), question);
  put(byId("consequence"), consequence);
  put(byId("confirm"), verb);
  put(byId("failure"), "");
  for (const label of form.querySelectorAll("[data-field]")) {
    label.hidden = label.control.disabled = !fields.includes(label.dataset.field);
  }
  compose = make;
  form.elements.by.value = session.user?.name ?? sessionStorage.getItem("by") ?? "";
  form.elements.by.readOnly = Boolean(session.user);
  dialog.showModal();
  if (!fields.length) form.elements.by.select();
}

// The encounter goes with each action, so that none can fall on the next patient in the bed.
const on = (bed, type, more) => ({ type, bed: bed.bed, encounter: bed.encounter, ...more });

export function acknowledge(alert) {
  const consequence = `${title(alert)}. It stays on the board, silent, until it ends or its priority rises.`;
  open(`Acknowledge in ${alert.bed}?`, consequence, "Acknowledge", [], () => on(alert, "acknowledge", { alert_id: alert.alert_id }));
}

export function pause(bed) {
  const consequence = "Alerts still show here, but make no sound, and new ones are not sent on. A new high-priority danger to the patient breaks through.";
  open(`Pause alerts in ${bed.bed}?`, consequence, "Pause", ["seconds"], (values) => on(bed, "pause", { seconds: Number(values.seconds) }));
}

export function resume(bed) {
  open(`Resume alerts in ${bed.bed}?`, "", "Resume", [], () => on(bed, "pause", { seconds: 0 }));
}

export function reset(bed) {
  const consequence = "The patient's present state will count as normal. Warnings against the old baseline end, and none can be given for five minutes.";
  open(`Reset the baseline in ${bed.bed}?`, consequence, "Reset", [], () => on(bed, "set_baseline"));
}

export function discharge(bed) {
  const consequence = "This patient's monitoring and alerts end. Signals that still come from the bed count as a new patient's.";
  open(`Discharge the patient in ${bed.bed}?`, consequence, "Discharge", [], () => on(bed, "discharge"));
}

export function admit(beds) {
  const moves = beds.map((bed, place) => new Option(`Moved from ${bed.bed}, with their baselines`, place));
  moves.sort((a, b) => a.text.localeCompare(b.text, undefined, { numeric: true }));
  form.elements.from.replaceChildren(new Option("A new patient", ""), ...moves);
  form.elements.bed.value = "";
  const consequence = "Name the bed as its devices do, and never by its patient. Whoever is in it now is discharged.";
  open("Admit to a bed", consequence, "Admit", ["bed", "from"], (values) => {
    const from = beds[values.from];
    return { type: "admit", bed: values.bed.trim(), ...(from && { from_bed: from.bed, encounter: from.encounter, simulated: from.simulated }) };
  });
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const values = Object.fromEntries(new FormData(form));
  const asked = compose;
  const by = values.by.trim();
  if (!by) return put(byId("failure"), "Give your name, for the record.");
  sessionStorage.setItem("by", by);
  byId("confirm").disabled = true;
  put(byId("failure"), "");
  const failure = await send({ ...asked(values), by });
  byId("confirm").disabled = false;
  if (asked !== compose) return;
  if (failure) put(byId("failure"), `Not confirmed: ${failure}.`);
  else dialog.close("done");
});
byId("cancel").addEventListener("click", () => dialog.close());
