// Draws waveforms and trend charts, as SVG.

import { element, pathThrough, put, reconcile, shape } from "./dom.js";
import { clock, day, whole } from "./words.js";

const WAVE_S = 10;
const HEIGHT = 132; // of a trend chart, in pixels
const [LEFT, RIGHT, TOP, BOTTOM] = [40, 10, 8, 20]; // its margins
const MAX_STREAM_INTERVAL_MS = 330_000;
const VALUE_STEPS = [0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500];
const TIME_STEPS_MIN = [10, 30, 60, 240, 480, 1440, 2880];
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

function newWave() {
  const figure = element("figure", "", "wave");
  const svg = shape("svg", { preserveAspectRatio: "none", role: "img" });
  svg.append(shape("path", { class: "trend" }));
  figure.append(element("figcaption"), svg);
  return figure;
}

// The newest samples are drawn beyond the right edge, and slide in while the next are on their way.
function drawWave(figure, { role, label, rate_hz, end_us, samples }) {
  const freshS = (end_us - figure.dataset.end) / 1e6;
  if (freshS === 0) return;
  const known = samples.filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const svg = figure.querySelector("svg");
  const path = figure.querySelector("path");
  const inMmhg = !["ppg", "pvdf"].includes(role) && known.length;
  put(figure.firstChild, inMmhg ? `${label}, ${whole(low)} to ${whole(high)} mmHg` : label);
  figure.dataset.end = end_us;
  svg.ariaLabel = label;
  svg.setAttribute("viewBox", `${samples.length - WAVE_S * rate_hz} 0 ${WAVE_S * rate_hz} 100`);
  const span = Math.max(high - low, inMmhg ? 20 : 1e-12);
  const y = (value) => (value == null ? null : 50 - (92 * (value - (low + high) / 2)) / span); // it fills 92% of the height
  path.setAttribute("d", pathThrough(samples.map((value, x) => [x, y(value)])));
  if (freshS > 0 && freshS <= 2 && !reducedMotion.matches) path.animate({ transform: [`translateX(${freshS * rate_hz}px)`, "none"] }, 1000 * freshS);
}

export function drawWaves(parent, channels) {
  reconcile(parent, channels, (channel) => channel.role, newWave, drawWave);
}

// Returns the longest gap that a line may bridge. Values that come every few minutes are joined, and spot checks are not.
function longestJoinMs(points, stepMs) {
  const gaps = points.slice(1).map(([time], k) => time - points[k][0]).sort((a, b) => a - b);
  const usualMs = gaps[gaps.length >> 1] ?? 0;
  return 2.5 * Math.max(stepMs, usualMs <= MAX_STREAM_INTERVAL_MS ? usualMs : 0);
}

// Returns a series' SVG paths: a line, and dots for the points that it joins to no other.
function seriesPaths({ className, points }, x, y, stepMs) {
  const joinMs = className.endsWith("dots") ? -1 : longestJoinMs(points, stepMs);
  const isJoined = (k) => k > 0 && k < points.length && points[k][0] - points[k - 1][0] <= joinMs;
  const placed = points.map(([time, value]) => [x(time), y(value)]);
  const line = placed.flatMap((point, k) => (isJoined(k) ? [point] : [[0, null], point]));
  const paths = [shape("path", { class: className, d: pathThrough(line) })];
  const lone = placed.filter((_, k) => !isJoined(k) && !isJoined(k + 1));
  if (joinMs > 0) paths.push(shape("path", { class: `${className} lone`, d: pathThrough(lone.flatMap((point) => [[0, null], point])) }));
  return paths;
}

// Returns one trend chart. Each of `series` has a CSS class, perhaps a label, and `points` of [time, value], oldest
// first. The vertical axis always covers the `usual` range, so that noise looks small, and the `limits`, which are drawn
// as lines. `marks` are the starts of alerts, and `stepMs` is the least time between the rows of a waveform's values.
export function chart({ name, usual, limits = [], series }, { marks, from, to, stepMs, width }) {
  const known = series.flatMap(({ points }) => points.map(([, value]) => value));
  const [lowest, highest] = [Math.min(usual[0], ...limits, ...known), Math.max(usual[1], ...limits, ...known)];
  const step = VALUE_STEPS.find((size) => (highest - lowest) / size <= 5) ?? 1000;
  const [low, high] = [Math.floor(lowest / step) * step, Math.ceil(highest / step) * step];
  const x = (time) => LEFT + ((width - LEFT - RIGHT) * (time - from)) / (to - from);
  const y = (value) => TOP + ((HEIGHT - TOP - BOTTOM) * (high - value)) / (high - low);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": name });
  for (let value = low; value <= high; value += step) {
    svg.append(shape("path", { class: "grid", d: `M${LEFT} ${y(value)}H${width - RIGHT}` }));
    svg.append(shape("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, value));
  }
  const maxTicks = width / 90;
  const tickMinutes = TIME_STEPS_MIN.find((minutes) => (to - from) / (60_000 * minutes) <= maxTicks) ?? TIME_STEPS_MIN.at(-1);
  const tickMs = 60_000 * tickMinutes;
  const zoneMs = new Date(to).getTimezoneOffset() * 60_000;
  for (let time = Math.ceil((from - zoneMs) / tickMs) * tickMs + zoneMs; x(time) < width - 20; time += tickMs) {
    svg.append(shape("text", { x: x(time), y: HEIGHT - 4, "text-anchor": "middle" }, tickMs < 86_400_000 ? clock(time) : day(time)));
  }
  for (const { time, priority } of marks) svg.append(shape("path", { class: `mark ${priority}`, d: `M${x(time)} ${TOP}V${HEIGHT - BOTTOM}` }));
  const caption = element("figcaption", name);
  for (const limit of limits) svg.append(shape("path", { class: "limit", d: `M${LEFT} ${y(limit)}H${width - RIGHT}` }));
  for (const each of series.filter(({ points }) => points.length)) {
    svg.append(...seriesPaths(each, x, y, stepMs));
    if (each.label) caption.append(element("span", each.label, `key ${each.className}`));
  }
  if (limits.length) caption.append(element("span", "limit", "key limit"));
  const figure = element("figure");
  figure.append(caption, svg);
  return figure;
}
