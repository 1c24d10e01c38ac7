// How values, times and alerts are put to people.

export const UNKNOWN = "–";
const KINDS = {
  decompensation_warning: "Pressure may fall",
  pressure_drop: "Pressure has dropped",
  hypotension: "Hypotension",
  pulse_lost: "No pulse",
};

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const title = (alert) => KINDS[alert.kind] ?? capital(alert.kind.replaceAll("_", " "));
export const whole = (value) => (value == null ? UNKNOWN : String(Math.round(value)));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const clock = (time, timeStyle = "short") => new Date(time).toLocaleTimeString([], { hourCycle: "h23", timeStyle });
export const day = (time) => new Date(time).toLocaleDateString([], { month: "short", day: "numeric" });
export const isWaiting = (alert) => !alert.acknowledged_by && !alert.paused_until;

export function duration(s) {
  return s < 90 ? `${Math.round(s)} s` : s < 5400 ? `${Math.round(s / 60)} min` : `${Math.round(s / 3600)} h`;
}

// With its date, unless that is today's.
export function moment(time, now) {
  return day(time) === day(now) ? clock(time) : `${day(time)}, ${clock(time)}`;
}

export function deed({ action, details }) {
  switch (action) {
    case "admit": return details.from_bed ? `Moved from ${details.from_bed}` : "Admitted";
    case "discharge": return "Left the bed";
    case "acknowledge": return "Acknowledged";
    case "pause": return details.seconds ? `Alerts paused for ${duration(details.seconds)}` : "Alerts resumed";
    case "set_baseline": return details.mean_mmhg ? `Baseline set to ${details.mean_mmhg} mmHg` : "Baseline reset";
    case "set_radius": return `Artery's radius set to ${details.radius_mm} mm`;
    case "set_limits": return `Limits set to ${details.limits.hypotension_mmhg} mmHg and ${details.limits.drop_percent}%`;
    default: return capital(action);
  }
}
