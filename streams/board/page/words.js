// Turns values, times, alerts and actions into text.

import { KINDS, LIMITS, MEASUREMENTS } from "./tables.js"; // the server writes it from its own tables

export const UNKNOWN = "–";
const SENSORS = { radial: "Arterial line", femoral: "Femoral line", ppg: "PPG", pvdf: "PVDF ring", cuff: "Cuff", monitor: "Monitor's missing numbers" };

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const title = (alert) => KINDS[alert.kind]?.title ?? capital(alert.kind.replaceAll("_", " "));
export const advice = (alert) => KINDS[alert.kind]?.advice ?? "";
export const whole = (value) => (value == null ? UNKNOWN : String(Math.round(value)));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const clock = (time, timeStyle = "short") => new Date(time).toLocaleTimeString([], { hourCycle: "h23", timeStyle });
export const day = (time) => new Date(time).toLocaleDateString([], { month: "short", day: "numeric" });
export const isWaiting = (alert) => !alert.acknowledged_by && !alert.paused_until;

export function duration(s) {
  if (s < 90) return `${Math.round(s)} s`;
  if (s < 90 * 60) return `${Math.round(s / 60)} min`;
  return `${Math.round(s / 3600)} h`;
}

// Returns the time of day, with the date unless that is today.
export function moment(time, now) {
  return day(time) === day(now) ? clock(time) : `${day(time)}, ${clock(time)}`;
}

export const measurementNamed = (name) => MEASUREMENTS.find((each) => each.name === name);
export const number = ({ scale, decimals }, value) => (value * scale).toFixed(decimals);
export const withUnit = (text, unit) => (["", "%", "/min"].includes(unit) ? `${text}${unit}` : `${text} ${unit}`);
export const labelled = (label, unit) => (unit ? `${label}, ${unit}` : label);

// What staff observe besides numbers: each one's name in a sentence, and the words for its value.
export const OBSERVATIONS = {
  on_oxygen: { label: "air or oxygen", text: (value) => (value ? "on oxygen" : "on air") },
  consciousness: { label: "consciousness", text: (level) => (["voice", "pain"].includes(level) ? `responds to ${level}` : level) },
};

// Returns the words for a column of the vitals, for use inside a sentence.
export const columnLabel = (name) => (measurementNamed(name) ?? OBSERVATIONS[name])?.label ?? name;

// A limit of 0 is one that the monitor works out for itself.
export const limitValue = ({ unit, choices }, value) => choices?.[value] ?? (value ? withUnit(value, unit) : "as learnt");

// Describes the limits that an action set, or all the patient's limits if it does not say which.
function limitsSet({ limits, given }) {
  const changed = LIMITS.filter(({ name }) => name in limits && (!given?.length || given.includes(name)));
  return changed.map((limit) => `${limit.label} ${limitValue(limit, limits[limit.name])}`).join("; ");
}

function observed(details) {
  const numbers = MEASUREMENTS.filter(({ name }) => details.values?.[name] != null)
    .map((each) => `${each.short_label} ${withUnit(number(each, details.values[each.name]), each.unit)}`);
  const others = Object.entries(OBSERVATIONS).filter(([name]) => details[name] != null).map(([name, { text }]) => text(details[name]));
  return [...numbers, ...others].join(", ");
}

export function describeAction({ action, bed, details }) {
  switch (action) {
    case "admit": return details.from_bed ? `Moved from ${details.from_bed}` : "Admitted";
    case "discharge": return `Left ${bed}`;
    case "acknowledge": return "Acknowledged";
    case "pause": return details.seconds ? `Alerts paused for ${duration(details.seconds)}` : "Alerts resumed";
    case "set_baseline": return details.mean_mmhg ? `Baseline set to ${details.mean_mmhg} mmHg` : "Baseline reset";
    case "set_radius": return `Artery's radius set to ${details.radius_mm} mm`;
    case "set_limits": return `Limits set: ${limitsSet(details)}`;
    case "observe": return `Observed: ${observed(details)}`;
    case "standby": return `Standby for ${duration(60 * details.minutes)}${details.location && `: ${details.location}`}`;
    case "resume": return "Standby ended";
    case "retire": return `${SENSORS[details.role] ?? details.role} retired`;
    case "move": return `Sent to ${details.to_bed}`;
    case "swap": return `Swapped with ${details.with_bed}`;
    default: return capital(action);
  }
}
