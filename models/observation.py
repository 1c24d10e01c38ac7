"""Turns one second of a patient's channels into an `Observation`: the pulse rate, pressure and resistance in it."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from wardflow.models.cuff.oscillometry import EMPTY_MMHG
from wardflow.models.dsp.baseline import Baseline
from wardflow.models.dsp.grid import MISSING_SECOND
from wardflow.models.dsp.numeric import Samples
from wardflow.models.inputs import LINE_ROLES, PULSE_ROLES, CuffReading, Role
from wardflow.models.outputs import ResistanceSource
from wardflow.models.pulse.channel import Channel, Pressure, Pulse
from wardflow.models.pulse.faults import Condition
from wardflow.models.pulse.line_stops import find_stop, has_valid_pressure
from wardflow.models.resistance.ring import Resistance
from wardflow.models.resistance.tracker import ResistanceTracker, contour_stroke
from wardflow.models.settings import Sensors

TRUSTED_LINE_QUALITY = 0.8
# A finger's rate that is further than this from a line's has missed beats, or has counted other waves.
MAX_RATE_DIFFERENCE_SHARE = 0.25
CUFF_WEIGHT_S = 100  # in the baseline, one cuff reading weighs as much as this many seconds of a line
CUFF_AFTEREFFECT_S = 4  # for how long a cuff still affects the finger's pulse after it has emptied
# The pressure baseline stops learning this long after it is first known, even if it has had few values.
BASELINE_WINDOW_S = 600


class Observation(NamedTuple):
    """What was measured in one second. A number that was not measured is NaN, and a ratio is to the baseline."""

    pulses: dict[Role, Pulse]
    pulse_source: Role | None  # the channel that gave `rate_bpm` and `quality`
    rate_bpm: float
    quality: float
    pressure_source: Role | None
    pressure: Pressure | None
    pressure_ratio: float
    resistance_source: ResistanceSource | None
    resistance: Resistance | None
    rate_ratio: float
    stroke_ratio: float  # the pulse's size, which stands for stroke volume; the pulse's work is its square
    arrest_mmhg: float  # the level of a line that has stopped because of a cardiac arrest
    reading: CuffReading | None = None  # a cuff reading that arrived in this second; it may have been taken earlier
    line_has_stopped: bool = False  # a line shows an arrest, or will if nothing changes during the wait
    is_gap: bool = False  # nothing arrived on any channel


def _rate_source(pulses: dict[Role, Pulse]) -> Role | None:
    """Choose the channel that gives the pulse rate.

    It is the one with the cleanest beats, unless a good arterial line has a very different rate. Lines come first in
    `pulses`, so they also win a tie.
    """
    best: Role | None = None
    for role, pulse in pulses.items():
        if math.isnan(pulse.rate_bpm):
            continue
        if best is None:
            best = role
        elif pulse.quality > pulses[best].quality:
            current = pulses[best]
            is_trusted_line = best in LINE_ROLES and current.quality >= TRUSTED_LINE_QUALITY
            disagrees = abs(pulse.rate_bpm - current.rate_bpm) > MAX_RATE_DIFFERENCE_SHARE * current.rate_bpm
            if not (is_trusted_line and disagrees):
                best = role
    return best


def _pressure_baseline() -> Baseline:
    return Baseline(min_learnt_s=30, span_s=3 * CUFF_WEIGHT_S)


class Observer(Struct):
    """Holds a patient's channels and baselines, and makes an `Observation` from each second."""

    channels: dict[Role, Channel] = {}
    resistance: ResistanceTracker = field(default_factory=ResistanceTracker)
    pressure_baseline: Baseline = field(default_factory=_pressure_baseline)
    pressure_known_s: int = 0  # seconds since the pressure baseline was first known
    rate_baseline: Baseline = field(default_factory=Baseline)
    ring_baseline: Baseline = field(default_factory=Baseline)  # of the PVDF's upstroke
    line_baseline: Baseline = field(default_factory=Baseline)  # of the stroke volume from a line
    # Seconds left in which a cuff on the same arm affects the finger's pulse.
    under_cuff_s: int = field(default=0, name="squeezed_s")

    def observe(
        self, cells: dict[Role, Samples], reading: CuffReading | None, sensors: Sensors, perfusion: float = math.nan
    ) -> Observation:
        """Process one second. Its pressure comes from a line if there is one, and otherwise from `reading`.

        `perfusion` is a recent perfusion index that came as a number.
        """
        pulses = self._advance_channels(cells, sensors)
        stop = find_stop(self.channels, pulses)
        pulse_source = _rate_source(pulses)
        rate_bpm = pulses[pulse_source].rate_bpm if pulse_source else math.nan
        quality = pulses[pulse_source].quality if pulse_source else 0.0

        source = self._pressure_source(pulses)
        line = pulses[source] if source else None
        pressure = line.pressure if line else None
        arrest_mmhg = math.nan
        if stop and (stop.is_arrest or (stop.is_shock and pressure is None)):
            # A line without a pulse has no systolic or diastolic pressure, but its level is the mean.
            source = stop.role
            pressure = Pressure(math.nan, math.nan, self.channels[source].level)
            if stop.is_arrest:
                arrest_mmhg = pressure.mean_mmhg
        if pressure is None and reading is not None:
            source = "cuff"
            pressure = Pressure(
                reading.systolic_mmhg or math.nan, reading.diastolic_mmhg or math.nan, reading.mean_mmhg
            )

        if cells.get("perfusion_index", MISSING_SECOND) is not MISSING_SECOND:
            perfusion = float(np.mean(cells["perfusion_index"]))
        resistance = self.resistance.advance(self.channels, pulses, line, perfusion, sensors)
        return Observation(
            pulses=pulses,
            pulse_source=pulse_source,
            rate_bpm=rate_bpm,
            quality=quality,
            pressure_source=source,
            pressure=pressure,
            pressure_ratio=self._pressure_ratio(pressure, by_cuff=source == "cuff", beating=math.isnan(arrest_mmhg)),
            resistance_source=self.resistance.source if resistance else None,
            resistance=resistance,
            rate_ratio=self.rate_baseline.ratio(rate_bpm),
            stroke_ratio=self._stroke_ratio(pulses.get("pvdf"), line),
            arrest_mmhg=arrest_mmhg,
            reading=reading,
            line_has_stopped=stop is not None and not stop.is_shock,
            is_gap=pulse_source is None and all(each is MISSING_SECOND for each in cells.values()),
        )

    def skip(self, seconds: int) -> None:
        """Let some seconds pass in which nothing was measured."""
        if not math.isnan(self.pressure_baseline.value):
            self.pressure_known_s += seconds

    def learn_line_number(self, mean_mmhg: float, seconds: float) -> None:
        """Let the pressure baseline, if it is still open, learn from a line's mean that came as a number."""
        if self.pressure_known_s < BASELINE_WINDOW_S:
            self.pressure_baseline.ratio(mean_mmhg, max(round(min(seconds, CUFF_WEIGHT_S)), 1))

    def _advance_channels(self, cells: dict[Role, Samples], sensors: Sensors) -> dict[Role, Pulse]:
        """Give each pulse channel its second of cells, and return what each now shows."""
        if "cuff" in cells:
            inflated = sensors.cuff_on_same_arm and (cells["cuff"] > EMPTY_MMHG).any()
            self.under_cuff_s = CUFF_AFTEREFFECT_S if inflated else max(self.under_cuff_s - 1, 0)
        pulses: dict[Role, Pulse] = {}
        for role in PULSE_ROLES:
            if role not in cells:
                continue
            if role not in self.channels:
                self.channels[role] = Channel(is_line=role in LINE_ROLES)
            channel = self.channels[role]
            if self.under_cuff_s and not channel.is_line:
                pulses[role] = channel.advance_under_cuff(cells[role])
            else:
                pulses[role] = channel.advance(cells[role])
        return pulses

    def _pressure_source(self, pulses: dict[Role, Pulse]) -> Role | None:
        """Return the first arterial line that gives a valid pressure, if any does."""
        for role in LINE_ROLES:
            if role in pulses and pulses[role].pressure and has_valid_pressure(self.channels[role]):
                return role
        return None

    def _pressure_ratio(self, pressure: Pressure | None, by_cuff: bool, beating: bool) -> float:
        """Return mean pressure as a ratio to its baseline, which also learns from it if it is still open."""
        baseline = self.pressure_baseline
        if not math.isnan(baseline.value):
            self.pressure_known_s += 1
        if pressure is None:
            return math.nan
        if beating and self.pressure_known_s < BASELINE_WINDOW_S:
            return baseline.ratio(pressure.mean_mmhg, CUFF_WEIGHT_S if by_cuff else 1)
        return pressure.mean_mmhg / baseline.value

    def _stroke_ratio(self, pvdf: Pulse | None, line: Pulse | None) -> float:
        """Return the pulse's size as a ratio to its baseline, from the sensor that gives the resistance."""
        from_line = self.line_baseline.ratio(contour_stroke(line)) if line else math.nan
        if pvdf is None or self.resistance.source == "pulse_contour":
            return from_line
        if pvdf.condition is not Condition.GOOD or not self.channels["pvdf"].is_steady:
            return math.nan
        ring = self.resistance.ring
        return self.ring_baseline.ratio(pvdf.upstroke * (ring.pvdf_scale if ring else 1.0))
