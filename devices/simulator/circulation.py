"""Simulates a closed-loop circulation beat by beat: a Starling heart, a Windkessel, and a baroreflex.

It shares no equation with the monitor's feedback model. Its reflex saturates, tires, and acts on the veins too.
Volumes are in units of the resting stroke volume.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wardflow.devices.simulator.courses import Course
from wardflow.devices.simulator.life import IN_BED, Life
from wardflow.models.dsp.numeric import Floats, kernel

Rhythm: TypeAlias = Literal["sinus", "fibrillation", "ectopic"]

RATE_HZ = 200.0
WARM_UP_S = 10.0
FILLING_PER_VOLUME = 2.4  # only some 40% of the blood stretches the veins, so filling falls faster than volume
VENOUS_RESERVE = 0.12  # the share of filling that the reflex can add by constricting the veins
REFLEX_LAG_S = 12.0
TIRING_DRIVE = 0.7  # above this the sympathetic response fades, as it does before a faint
TIRING_S = 1500.0
RESTING_S = 900.0
STIFFENING = 0.4  # the arteries' compliance falls as this power of the mean pressure
FILLING_MMHG = 18.0  # where pressure settles when the heart has stopped
# The sizes and time constants of the spontaneous variations in heart rate, stroke volume, systemic resistance,
# the finger's resistance, and the reflex's target pressure.
WANDER = np.array([0.02, 0.02, 0.02, 0.035, 0.025])
WANDER_S = np.array([100.0, 100.0, 100.0, 100.0, 1200.0])


@dataclass(frozen=True)
class Physiology:
    """One patient's values at rest, and the strength of their reflex."""

    rate_bpm: float
    mean_mmhg: float
    pulse_mmhg: float
    reflex_gain: float  # sympathetic drive for each share of the resting pressure that is lost
    rate_reserve: float  # the share by which full drive raises heart rate
    resistance_reserve: float  # the same for resistance
    skin_exponent: float  # a finger's vessels answer more strongly than the body's as a whole
    breaths_per_s: float
    resonance_hz: float  # of the arm's arteries
    reflection: float  # the size of the reflected wave, as a share of the forward one
    rhythm: Rhythm = "sinus"


def draw_physiology(random: np.random.Generator) -> Physiology:
    rhythms: list[Rhythm] = ["sinus", "fibrillation", "ectopic"]
    return Physiology(
        rate_bpm=random.uniform(55, 95),
        mean_mmhg=random.uniform(80, 108),
        pulse_mmhg=random.uniform(38, 65),
        reflex_gain=random.uniform(6, 11),
        rate_reserve=random.uniform(0.15, 0.6),
        resistance_reserve=random.uniform(0.45, 0.8),
        skin_exponent=random.uniform(1.2, 1.8),
        breaths_per_s=random.uniform(0.18, 0.33),
        resonance_hz=random.uniform(4.0, 6.0),
        reflection=random.uniform(0.25, 0.5),
        rhythm=rhythms[random.choice(3, p=[0.8, 0.1, 0.1])],
    )


class Beat(NamedTuple):
    """One heartbeat's pressure wave, and the true values during it."""

    pressure_mmhg: Floats  # at the wrist
    mean_mmhg: float
    rate_bpm: float
    finger_resistance: float  # ratio to rest
    systemic_resistance: float


class Arteries(NamedTuple):
    """What the heart pumps against during one beat."""

    resistance: float
    compliance: float
    impedance: float
    reflection: float
    resonance_hz: float
    outflow_mmhg: float


@kernel
def eject(state: Floats, arteries: Arteries, stroke: float, ejection_s: float, count: int) -> tuple[Floats, float]:
    """Return one beat's pressure wave at the wrist, of `count` samples, and its mean.

    `state` is updated in place. It holds the Windkessel's pressure, the wrist's pressure, and the slope of the latter.
    """
    step_s = 1.0 / RATE_HZ
    omega = 2.0 * math.pi * arteries.resonance_hz
    peak = stroke * math.pi / (2.0 * ejection_s)
    wave = np.empty(count)
    for k in range(count):
        phase = k * step_s / ejection_s
        flow = peak * math.sin(math.pi * phase) if phase < 1.0 else 0.0
        echo = peak * math.sin(math.pi * (phase - 0.9)) if 0.9 < phase < 1.9 else 0.0
        state[0] += step_s * (flow - (state[0] - arteries.outflow_mmhg) / arteries.resistance) / arteries.compliance
        aortic = state[0] + arteries.impedance * (flow + arteries.reflection * echo)
        # The arm's arteries are a damped resonator, which the aortic pressure drives.
        state[2] += step_s * (omega**2 * (aortic - state[1]) - 0.8 * omega * state[2])
        state[1] += step_s * state[2]
        wave[k] = state[1]
    return wave, float(wave.sum()) / count


@kernel
def _drift(wander: Floats, seconds: float, noise: Floats) -> None:
    """Advance each spontaneous variation by one step of an Ornstein-Uhlenbeck process, in place."""
    for k in range(len(wander)):
        share = seconds / WANDER_S[k]
        wander[k] += WANDER[k] * math.sqrt(2.0 * share) * noise[k] - wander[k] * share


def _irregularity(rhythm: Rhythm, last: float, random: np.random.Generator) -> float:
    """Return the factor by which the rhythm stretches the next beat. `last` was the factor for the beat before."""
    if rhythm == "fibrillation":
        return min(max(random.lognormal(-0.02, 0.2), 0.6), 1.7)
    if rhythm == "ectopic":
        if last < 1.0:
            return 1.35  # the compensatory pause after a premature beat
        return 0.65 if random.random() < 0.06 else 1.0
    return 1.0


def circulate(
    body: Physiology, course: Course, random: np.random.Generator, life: Life = IN_BED, pace: float = 1.0
) -> Iterator[Beat]:
    """Yield the patient's beats, without end.

    With a `pace` over 1, each beat stands for that many. That gives the slow trends of a long stay at little cost.
    """
    rest_s = 60.0 / body.rate_bpm
    impedance = 0.1 * body.pulse_mmhg * min(rest_s, 1.0) ** 0.5
    rest_resistance = body.mean_mmhg * rest_s - impedance * (1.0 + body.reflection)
    state = np.array([body.mean_mmhg - 0.4 * body.pulse_mmhg] * 2 + [0.0])
    wander = np.zeros(len(WANDER))
    time_s = -WARM_UP_S
    drive = 0.0  # sympathetic, from -0.4 to 1
    vigour = course.reflex  # the share of the drive that takes effect, which falls as the reflex tires
    mean_mmhg = body.mean_mmhg
    irregular = 1.0
    while True:
        rate_wander, stroke_wander, tone_wander, finger_wander, target_wander = np.exp(wander).tolist()
        effort = drive * vigour
        living = life.at(time_s)
        # Life sets the vessels' tone to what gives its pressure, at its rate and stroke, with no help from the reflex.
        living_tone = living.pressure**1.25 / (living.rate**0.5 * living.stroke)
        rate = (1.0 + body.rate_reserve * effort) * rate_wander * living.rate
        resistance = (1.0 + body.resistance_reserve * effort) * course.tone.at(time_s) * tone_wander * living_tone
        filling = max(
            living.filling - FILLING_PER_VOLUME * course.volume_lost.at(time_s) + VENOUS_RESERVE * effort, 0.1
        )
        breath = math.sin(2.0 * math.pi * body.breaths_per_s * time_s / pace)
        # Starling's curve levels off; a fast heart fills less, and a high pressure holds ejection back.
        stroke = math.tanh(0.7 * filling) / math.tanh(0.7) * (irregular / rate) ** 0.5 * stroke_wander * living.stroke
        stroke *= (body.mean_mmhg / max(mean_mmhg, 40.0)) ** 0.25 * (1.0 + 0.025 * breath / filling**0.7)
        irregular = _irregularity(body.rhythm, irregular, random)
        beat_s = rest_s / rate * irregular * (1.0 + 0.015 * breath)

        arrested = time_s >= course.arrest_s
        arteries = Arteries(
            resistance=rest_resistance * resistance,
            compliance=1.0 / body.pulse_mmhg * (body.mean_mmhg / max(mean_mmhg, 40.0)) ** STIFFENING,
            impedance=impedance,
            reflection=body.reflection * resistance**0.5,
            resonance_hz=body.resonance_hz,
            outflow_mmhg=FILLING_MMHG if arrested else 0.0,
        )
        ejection_s = min(0.3 * (rest_s / rate) ** 0.5, 0.45 * beat_s)
        wave, beat_mmhg = eject(state, arteries, 0.0 if arrested else stroke, ejection_s, round(beat_s * RATE_HZ))
        beat_s = len(wave) / RATE_HZ
        elapsed_s = beat_s * pace
        time_s += elapsed_s
        mean_mmhg += (beat_mmhg - mean_mmhg) * min(beat_s / 4.0, 1.0)
        if time_s > elapsed_s / 2:
            finger_resistance = resistance**body.skin_exponent * finger_wander * living.skin
            yield Beat(wave, mean_mmhg, body.rate_bpm * rate, finger_resistance, resistance)

        # The baroreflex answers the fall in pressure after a lag, and tires while it works hard.
        shortfall = 1.0 - mean_mmhg / body.mean_mmhg / target_wander / living.pressure
        wanted = max(math.tanh(body.reflex_gain * shortfall), -0.4)
        drive += (wanted - drive) * beat_s / REFLEX_LAG_S
        if drive > TIRING_DRIVE:
            vigour -= (vigour - 0.5 * course.reflex) * (drive - TIRING_DRIVE) * elapsed_s / TIRING_S
        else:
            vigour += (course.reflex - vigour) * elapsed_s / RESTING_S
        _drift(wander, elapsed_s, random.standard_normal(len(WANDER)))
