"""Simulated patients without waveforms: a bedside monitor reports their numbers, or a nurse measures them on rounds.

Pulse and pressure come from the simulated circulation. Breathing, saturation and temperature follow from blood loss and
from a chest infection by rules of thumb. They look plausible, but they are not a model to draw conclusions from.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wardflow.devices.messages import Admit, Numbers
from wardflow.devices.playback import Timeline
from wardflow.devices.simulator.circulation import RATE_HZ, Beat, Physiology, circulate, draw_physiology
from wardflow.devices.simulator.courses import MINUTE_S, Course, CourseName, Ramp, draw_course, episode
from wardflow.models import NumberReading
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import (
    CUFF_PRESSURES,
    LINE_PRESSURES,
    PERFUSION_INDEX,
    PULSE_RATE,
    RESPIRATORY_RATE,
    SPO2,
    TEMPERATURE,
    Measurement,
)

# How a patient is watched. A nurse also makes a round of every patient each hour.
#   monitor  a bedside monitor that reports once a minute, with a cuff that cycles
#   line     a bedside monitor that reports every five seconds, with an arterial line's numbers
#   rounds   nothing but the nurse's spot checks
Watch: TypeAlias = Literal["monitor", "line", "rounds"]
WATCHES: tuple[Watch, ...] = ("monitor", "rounds", "line")
WARD_COURSES: tuple[CourseName, ...] = ("vasodilating", "steady", "compensating", "bleeding")

ROUND_INTERVAL_S = 3600
REPORT_INTERVALS_S: dict[Watch, int] = {"monitor": 60, "line": 5, "rounds": ROUND_INTERVAL_S}
CUFF_INTERVAL_S = 600
FIRST_REPORT_S = 10
NURSE_DELAY_S = 2  # a round is entered just after the monitor's report, so that each has a row of its own
CUFF_ERROR_MMHG = 3.0
MIN_RESTING_BREATHS_PER_MIN = 14.0  # so that a well patient scores nothing for breathing

# What a chest infection does at its worst.
FEVER_C = 2.5
INFECTION_BREATHS_PER_MIN = 20.0
INFECTION_SPO2_PERCENT = 12.0
BEATS_PER_DEGREE = 9.0  # fever quickens the pulse
OXYGEN_FROM = 0.5  # the severity of infection at which the nurse gives oxygen
CONFUSED_UNDER_MMHG = 60.0
# What blood loss does, for each share of the blood volume.
BLEEDING_BREATHS_PER_MIN = 35.0
BLEEDING_COOLING_C = 2.5

NO_INFECTION = Ramp(((0.0, 0.0),))

Values: TypeAlias = dict[Measurement, float]


class _Moment(NamedTuple):
    """The patient's state at the time of one report."""

    time_s: int
    signs: Values  # what an oximeter and a monitor's leads show
    pressures_mmhg: tuple[float, float, float]  # systolic, diastolic and mean
    temperature_c: float


@dataclass(frozen=True)
class NumbersPatient:
    """A body, what happens to it, and how it is watched."""

    body: Physiology
    course: Course
    watch: Watch
    seed: int
    infection: Ramp = NO_INFECTION  # the severity of a chest infection, from 0 to 1

    @classmethod
    def draw(cls, course_name: CourseName, seed: int, watch: Watch) -> "NumbersPatient":
        """Return a random patient, who is always the same for the same seed. One who vasodilates has an infection."""
        random = np.random.default_rng([seed, 0])
        body = draw_physiology(random)
        course = draw_course(course_name, random)
        if course_name != "vasodilating":
            return cls(body, course, watch, seed)
        lowest_tone = min(tone for _, tone in course.tone.points)
        severities = ((time_s, max(1 - tone, 0) / (1 - lowest_tone)) for time_s, tone in course.tone.points)
        return cls(body, course, watch, seed, Ramp(tuple(severities)))

    @classmethod
    def with_sepsis(cls, onset_s: float, rise_s: float) -> "NumbersPatient":
        """Return a patient on a monitor whose chest infection turns to septic shock. Breathing worsens first."""
        course = Course(tone=episode(1.0, 0.25, onset_s + rise_s / 2, rise_s))
        infection = episode(0.0, 1.0, onset_s, rise_s, stay_s=60 * MINUTE_S + rise_s / 2)
        return replace(cls.draw("steady", seed=2, watch="monitor"), course=course, infection=infection)

    def readings(self, start_us: int = 0) -> Iterator[NumberReading]:
        """Yield what the monitor reports and the nurse enters, in order of time and without end."""
        random = np.random.default_rng([self.seed, 1])
        for moment in self._moments(random):
            elapsed_s = moment.time_s - FIRST_REPORT_S
            time_us = start_us + moment.time_s * SECOND_US
            if self.watch != "rounds":
                values = dict(moment.signs)
                if self.watch == "line":
                    values.update(zip(LINE_PRESSURES, moment.pressures_mmhg, strict=True))
                elif elapsed_s % CUFF_INTERVAL_S == 0:
                    values.update(_cuff_reading(moment, random))
                yield NumberReading(time_us, _as_displayed(values))
            if elapsed_s % ROUND_INTERVAL_S == 0:
                yield self._round(moment, time_us + NURSE_DELAY_S * SECOND_US, random)

    def timeline(self, bed: str, start_us: int) -> Timeline:
        """Yield the patient's admission, and then their readings, without end."""
        yield start_us, Admit(bed, f"sim-{start_us:x}", start_us, simulated=True)
        for reading in self.readings(start_us):
            yield reading.time_us, Numbers(bed, reading, "simulator")

    def _round(self, moment: _Moment, time_us: int, random: np.random.Generator) -> NumberReading:
        """Return what the nurse enters, which is whatever of NEWS2's chart no monitor reports."""
        values = {TEMPERATURE: moment.temperature_c}
        if self.watch == "rounds":
            values |= moment.signs | _cuff_reading(moment, random)
            del values[PERFUSION_INDEX]
        _, _, mean_mmhg = moment.pressures_mmhg
        return NumberReading(
            time_us,
            _as_displayed(values),
            on_oxygen=self.infection.at(moment.time_s) >= OXYGEN_FROM,
            consciousness="confused" if mean_mmhg < CONFUSED_UNDER_MMHG else "alert",
            by_hand=True,
        )

    def _moments(self, random: np.random.Generator) -> Iterator[_Moment]:
        beats = circulate(self.body, self.course, np.random.default_rng([self.seed, 2]))
        resting_spo2_percent = random.uniform(96.5, 98.5)
        resting_breaths = max(MINUTE_S * self.body.breaths_per_s, MIN_RESTING_BREATHS_PER_MIN)
        resting_c = random.uniform(36.5, 37.1)
        beat = next(beats)
        beat_end_s = 0.0
        for time_s in count(FIRST_REPORT_S, REPORT_INTERVALS_S[self.watch]):
            while beat_end_s < time_s:
                beat = next(beats)
                beat_end_s += len(beat.pressure_mmhg) / RATE_HZ
            infection = self.infection.at(time_s)
            volume_lost = self.course.volume_lost.at(time_s)
            fever_c = FEVER_C * infection
            extra_breaths = INFECTION_BREATHS_PER_MIN * infection + BLEEDING_BREATHS_PER_MIN * volume_lost
            spo2_percent = resting_spo2_percent - INFECTION_SPO2_PERCENT * infection + random.normal(0.0, 0.5)
            pressures_mmhg = _pressures_mmhg(beat)
            systolic_mmhg, diastolic_mmhg, _ = pressures_mmhg
            signs = {
                PULSE_RATE: beat.rate_bpm + BEATS_PER_DEGREE * fever_c,
                SPO2: min(spo2_percent, SPO2.highest),
                RESPIRATORY_RATE: resting_breaths + extra_breaths + random.normal(0.0, 0.7),
                PERFUSION_INDEX: np.clip(0.05 * (systolic_mmhg - diastolic_mmhg) / beat.finger_resistance, 0.1, 20),
            }
            temperature_c = resting_c + fever_c - BLEEDING_COOLING_C * volume_lost + random.normal(0.0, 0.1)
            yield _Moment(time_s, signs, pressures_mmhg, temperature_c)


def _pressures_mmhg(beat: Beat) -> tuple[float, float, float]:
    wave = beat.pressure_mmhg
    return float(wave.max()), float(wave.min()), float(wave.mean())


def _cuff_reading(moment: _Moment, random: np.random.Generator) -> Values:
    error_mmhg = random.normal(0.0, CUFF_ERROR_MMHG)
    return {each: mmhg + error_mmhg for each, mmhg in zip(CUFF_PRESSURES, moment.pressures_mmhg, strict=True)}


def _as_displayed(values: Values) -> dict[str, float]:
    return {each.name: round(float(value), each.decimals) for each, value in values.items()}


def numbers_patient(index: int, seed: int) -> NumbersPatient:
    """Return the patient for one of a ward's beds without waveforms. The first always deteriorates fast."""
    if index == 0:
        return NumbersPatient.with_sepsis(onset_s=8 * MINUTE_S, rise_s=24 * MINUTE_S)
    course = WARD_COURSES[index % len(WARD_COURSES)]
    return NumbersPatient.draw(course, seed * 1_000_003 + 500_000 + index, WATCHES[index % len(WATCHES)])
