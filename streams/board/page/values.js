// The numbers on a bed's card: a tile for each measurement that the bed has, in the order of the server's table.

import { element, put, reconcile } from "./dom.js";
import { KINDS, MEASUREMENTS } from "./tables.js";
import { OBSERVATIONS, UNKNOWN, capital, columnLabel, duration, number, whole } from "./words.js";

const MAX_NOW_AGE_S = 10; // an older value shows its age

// Three pressures share a tile. The main ones are an arterial line's, or else the cuff's.
export const MAIN_PRESSURES = ["systolic_mmhg", "diastolic_mmhg", "mean_mmhg"];
export const CUFF_PRESSURES = MAIN_PRESSURES.map((name) => `cuff_${name}`);
export const OTHER_MEASUREMENTS = MEASUREMENTS.filter(({ name }) => ![...MAIN_PRESSURES, ...CUFF_PRESSURES].includes(name));

const isFromCuff = (value) => ["cuff", "hand"].includes(value.source);
const youngest = (values) => values.filter(Boolean).sort((a, b) => a.age_s - b.age_s)[0];

function ageText({ current, age_s, oldest_age_s = age_s }) {
  if (!current) return `old: ${duration(oldest_age_s)}`;
  if (oldest_age_s >= age_s + 60) return `up to ${duration(oldest_age_s)} ago`; // a score is as old as the values in it
  return age_s < MAX_NOW_AGE_S ? "now" : `${duration(age_s)} ago`;
}

// Returns the name of the measurement that an alert is about: a score that its evidence gives, or else its kind's measure.
function subjectOf({ kind, evidence }) {
  const measure = KINDS[kind]?.measure;
  const score = MEASUREMENTS.find(({ name, is_input }) => !is_input && name in evidence);
  return score?.name ?? (measure in evidence ? measure : null);
}

// Returns the most urgent of the patient's own alerts that is about one of these measurements.
function alertAbout(bed, names) {
  return bed.alerts.find((alert) => alert.encounter === bed.encounter && names.includes(subjectOf(alert)));
}

function measurementTile(measurement, bed) {
  const value = bed.latest[measurement.name];
  if (!value) return null;
  const isLost = value.source === "waveform" && !value.current; // a pulse that has gone must not be read as a number
  const isPartial = value.missing?.length > 0;
  return {
    key: measurement.name,
    label: measurement.short_label,
    text: isLost ? UNKNOWN : `${isPartial ? "≥" : ""}${number(measurement, value.value)}`,
    unit: isLost ? "" : measurement.unit,
    note: isLost ? `none for ${duration(value.age_s)}` : ageText(value),
    isOld: !value.current && !isLost,
    isPartial,
    alert: alertAbout(bed, [measurement.name]),
  };
}

// Returns a tile for the newest reading of these three pressures, or null if there is none.
function pressureTile(names, latest) {
  const values = names.map((name) => latest[name]);
  const newest = youngest(values);
  if (!newest) return null;
  // A monitor may send each of a line's pressures in a message of its own.
  const belongs = (value) => value?.source === newest.source && (value.age_s === newest.age_s || (value.current && value.source === "monitor"));
  const [systolic, diastolic, mean] = values.map((value) => whole(belongs(value) ? value.value : null));
  const source = { cuff: "cuff", hand: "by hand" }[newest.source] ?? "line";
  return { text: `${systolic}/${diastolic} (${mean})`, note: `${source}, ${ageText(newest)}`, isOld: !newest.current, isCuff: isFromCuff(newest) };
}

// Returns the main pressure's tile, and the cuff's as well if an arterial line gives the main pressure.
function pressureTiles(bed) {
  const main = pressureTile(MAIN_PRESSURES, bed.latest);
  const cuff = pressureTile(CUFF_PRESSURES, bed.latest);
  const tiles = [main?.isCuff && cuff ? null : main, cuff].filter(Boolean);
  const alert = alertAbout(bed, MAIN_PRESSURES);
  const alarming = (alert?.evidence.pressure_source === "cuff" && cuff) || tiles[0];
  return tiles.map((tile, place) => ({ ...tile, key: place ? "cuff" : "pressure", label: place ? "Cuff" : "Pressure", alert: tile === alarming && alert }));
}

function resistanceTile({ latest: { resistance_ratio: ratio } }) {
  if (!ratio) return null;
  const tile = { key: "resistance", label: "Resistance" };
  if (!ratio.current) return { ...tile, text: UNKNOWN, note: `none for ${duration(ratio.age_s)}` };
  return { ...tile, text: whole(100 * ratio.value), unit: "%", note: "of baseline" };
}

function newTile() {
  const tile = element("div");
  const value = element("dd", "", "value");
  const age = element("dd", "", "note");
  value.append(element("span"), element("small"));
  age.append(element("span"), element("span", "", "ago")); // a small card has no room for the word
  tile.append(element("dt"), value, age);
  return tile;
}

function drawTile(node, { label, text, unit = "", note, isOld, isPartial, alert }) {
  const [heading, value, age] = node.children;
  node.className = [isOld && "old", isPartial && "partial", alert && `alarming ${alert.priority}`].filter(Boolean).join(" ");
  put(heading, label);
  put(value.firstChild, text);
  put(value.lastChild, unit);
  value.lastChild.className = unit === "%" ? "" : "unit"; // a small card leaves out the other units
  put(age.firstChild, note.replace(/ ago$/, ""));
  put(age.lastChild, note.endsWith(" ago") ? " ago" : "");
}

// Returns a sentence for each score that lacks some of its rows.
function incompleteScores({ latest }) {
  return MEASUREMENTS.filter(({ name }) => latest[name]?.missing?.length).map(({ name, short_label }) => (
    { heading: `${short_label} incomplete`, detail: `: it lacks ${latest[name].missing.map(columnLabel).join(", ")}` }));
}

function observationsText({ latest }) {
  const known = Object.entries(OBSERVATIONS).filter(([name]) => latest[name]);
  return capital(known.map(([name, { text }]) => `${text(latest[name].value)} (${ageText(latest[name])})`).join(", "));
}

function newScoreNote() {
  const note = element("p");
  note.append(element("strong"), element("span"));
  return note;
}

// Draws a card's numbers. While the page is not `online`, it cannot know their ages, and so shows none of them.
export function drawValues(card, bed, online) {
  const [first, ...others] = OTHER_MEASUREMENTS.map((each) => measurementTile(each, bed));
  const tiles = [first, ...pressureTiles(bed), ...others, resistanceTile(bed)].filter(Boolean);
  const shown = online ? tiles : tiles.map(({ key, label }) => ({ key, label, text: UNKNOWN, note: "" }));
  reconcile(card.querySelector("dl"), shown, (tile) => tile.key, newTile, drawTile);
  reconcile(card.querySelector(".incomplete"), online ? incompleteScores(bed) : [], (note) => note.heading, newScoreNote, (node, note) => {
    put(node.firstChild, note.heading);
    put(node.lastChild, note.detail);
  });
  put(card.querySelector(".observed"), online ? observationsText(bed) : "");
}
