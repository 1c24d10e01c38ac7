// Chooses the trend charts of a bed's page: one for each measurement that the patient has had in the period.

import { chart } from "./charts.js";
import { element } from "./dom.js";
import { LIMITS } from "./tables.js";
import { OTHER_MEASUREMENTS } from "./values.js";
import { capital, labelled } from "./words.js";

const MIN_SHARE_OF_RANGE = 0.08; // a chart spans at least this share of its measurement's possible values

// Returns [time, value] for each of a column's values since `from`, dated when it was measured, and oldest first.
function pointsOf({ trend, late_s, times, from }, name, isWanted = () => true, scale = 1) {
  const points = trend[name].flatMap((value, k) => (value == null || !isWanted(k) ? [] : [[times[k] - 1000 * (late_s[name]?.[k] ?? 0), scale * value]]));
  return points.filter(([time]) => time >= from).sort(([a], [b]) => a - b);
}

function pressureSeries(history, name) {
  const isFromLine = (k) => history.trend.pressure_source[k] !== "cuff";
  return [
    { className: "trend", label: "line", points: pointsOf(history, name, isFromLine) },
    { className: "dots", label: "cuff", points: pointsOf(history, `cuff_${name}`) },
  ];
}

function pressureCharts(history, limitsOn) {
  return [
    { name: "Mean pressure, mmHg", usual: [60, 100], limits: limitsOn("mean_mmhg"), series: [
      { className: "baseline", label: "baseline", points: pointsOf(history, "baseline_mean_mmhg") },
      { className: "estimate", label: "estimated", points: pointsOf(history, "estimated_mean_mmhg") },
      ...pressureSeries(history, "mean_mmhg"),
    ] },
    { name: "Systolic pressure, mmHg", usual: [100, 130], limits: limitsOn("systolic_mmhg"), series: [
      ...pressureSeries(history, "systolic_mmhg"),
      { className: "estimate dots", label: "aorta, estimated", points: pointsOf(history, "central_systolic_mmhg") },
    ] },
  ];
}

function resistanceChart(history) {
  const points = pointsOf(history, "resistance_ratio", undefined, 100);
  const baseline = { className: "baseline", label: "baseline", points: points.map(([time]) => [time, 100]) };
  return { name: "Vascular resistance, % of baseline", usual: [80, 120], series: [baseline, { className: "trend", points }] };
}

// Returns the range that a chart covers at least: around the last value, or from the bottom of a computed score's scale.
function usualRange({ lowest, highest, is_input }, last) {
  const span = MIN_SHARE_OF_RANGE * (highest - lowest);
  return is_input ? [Math.max(last - span / 2, lowest), Math.min(last + span / 2, highest)] : [lowest, lowest + 5 * span];
}

function measurementChart(history, measurement, limits) {
  const { name, label, unit, scale, is_input } = measurement;
  const isByHand = (k) => is_input && history.trend.numbers_source[k] === "hand";
  const isPartial = (k) => Boolean(history.trend[`${name}_missing`]?.[k]);
  const series = [
    { className: "trend", points: pointsOf(history, name, (k) => !isByHand(k) && !isPartial(k), scale) },
    { className: "partial", label: "incomplete, so may be higher", points: pointsOf(history, name, isPartial, scale) },
    { className: "dots", label: "by hand", points: pointsOf(history, name, isByHand, scale) },
  ];
  const last = series.flatMap(({ points }) => points).at(-1)?.[1];
  return { name: labelled(capital(label), unit), usual: usualRange(measurement, last), limits: limits.map((limit) => scale * limit), series };
}

// Draws the charts of the `hours` that end at the time `to`, with the patient's `limits`.
export function drawTrends(parent, answer, limits, to, hours) {
  const from = to - hours * 3_600_000;
  const history = { ...answer, from, times: answer.trend.time.map((time) => Date.parse(time)) };
  const starts = answer.alerts.filter((alert) => alert.phase === "start" && alert.category === "physiological");
  const marks = starts.map(({ time, priority }) => ({ time: Date.parse(time), priority })).filter(({ time }) => time >= from);
  const limitsOn = (name) => LIMITS.filter((limit) => limit.drawn_on === name).map((limit) => limits[limit.name]);
  const [mean, systolic] = pressureCharts(history, limitsOn);
  const others = OTHER_MEASUREMENTS.map((each) => measurementChart(history, each, limitsOn(each.name)));
  const charts = [mean, systolic, resistanceChart(history), ...others].filter(({ series }) => series.some(({ points }) => points.length));
  const columns = getComputedStyle(parent).gridTemplateColumns.split(" ").length;
  const frame = { marks, from, to, stepMs: 1000 * answer.step_s, width: Math.max(parent.clientWidth / columns, 300) };
  parent.replaceChildren(...charts.map((each) => chart(each, frame)));
  if (!charts.length) parent.append(element("p", "Nothing was measured in this period.", "note"));
}
