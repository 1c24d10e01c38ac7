// The dialog's fields for observations and for limits, which are built from the server's tables.

import { element } from "./dom.js";
import { CONSCIOUSNESS_LEVELS, LIMITS, MEASUREMENTS } from "./tables.js";
import { OBSERVATIONS, capital, labelled } from "./words.js";

const BY_HAND = MEASUREMENTS.filter((each) => each.by_hand);
const OBSERVED_CHOICES = { on_oxygen: [false, true], consciousness: CONSCIOUSNESS_LEVELS };

function field(text, name, control) {
  const label = element("label", text);
  label.append(Object.assign(control, { name }));
  return label;
}

// It is a text box, because a browser's number box drops a decimal comma in silence, and changes under the mouse's wheel.
function numberBox(value = "") {
  return Object.assign(element("input"), { value, inputMode: "decimal", autocomplete: "off", maxLength: 8 });
}

// `options` is a list of [value, text].
function menu(options, chosen = "") {
  const select = element("select");
  select.append(...options.map(([value, text]) => new Option(text, value)));
  return Object.assign(select, { value: chosen });
}

// Throws an error that the dialog shows, unless the text is a number.
function numberIn(text, label) {
  if (!/^\s*-?\d+([.,]\d+)?\s*$/.test(text)) throw new RangeError(`${label} must be a number`);
  return Number(text.replace(",", "."));
}

// Every field starts empty, so that nothing is recorded as observed unless someone has entered it.
export function observationFields() {
  const numbers = BY_HAND.map(({ name, label, unit }) => field(labelled(capital(label), unit), name, numberBox()));
  const others = Object.entries(OBSERVATIONS).map(([name, { label, text }]) => {
    const options = OBSERVED_CHOICES[name].map((value) => [value, capital(text(value))]);
    return field(capital(label), name, menu([["", "Not observed"], ...options]));
  });
  return [...numbers, ...others];
}

// Returns the fields of an `observe` action, from the form's values.
export function observationsIn(values) {
  const numbers = BY_HAND.filter(({ name }) => values[name].trim())
    .map(({ name, label, scale }) => [name, numberIn(values[name], `the ${label}`) / scale]);
  const others = Object.entries(OBSERVED_CHOICES).map(([name, choices]) => [name, choices.find((each) => String(each) === values[name])]);
  return Object.fromEntries([...numbers, ...others]);
}

export function limitFields(limits) {
  return LIMITS.map(({ name, label, unit, choices }) => (
    field(labelled(label, unit), name, choices ? menu(Object.entries(choices), limits[name]) : numberBox(limits[name]))));
}

// Returns only the limits that the user has changed, so that a colleague's change to another limit is not undone.
export function changedLimits(values, limits) {
  const entered = LIMITS.map(({ name, label }) => [name, numberIn(values[name], `“${label}”`)]);
  return Object.fromEntries(entered.filter(([name, value]) => value !== limits[name]));
}
