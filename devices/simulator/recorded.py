"""Makes heartbeats that follow a real patient's recorded pulse rate and pressures.

The course is then real, though the sensors are not. Resistance was not recorded, so it is inferred: it is what gives
the recorded mean pressure, at the flow that the recorded rate and pulse pressure imply.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wardflow.devices.simulator.circulation import RATE_HZ, STIFFENING, Arteries, Beat, Physiology, eject
from wardflow.devices.simulator.life import Life
from wardflow.models.dsp.numeric import Floats

CORRECTION_BEATS = 4.0  # the wave's mean and height are steered to the recorded ones within about this many beats


@dataclass(frozen=True, eq=False)
class RecordedCourse:
    """A patient's numbers, without gaps. They follow straight lines between the times, and are constant beyond them."""

    time_s: Floats
    rate_bpm: Floats
    mean_mmhg: Floats
    pulse_mmhg: Floats  # systolic minus diastolic

    def at(self, time_s: float) -> list[float]:
        """Return the rate, the mean pressure and the pulse pressure at this time."""
        columns = (self.rate_bpm, self.mean_mmhg, self.pulse_mmhg)
        return [float(np.interp(time_s, self.time_s, column)) for column in columns]


def follow(body: Physiology, course: RecordedCourse, life: Life, pace: float = 1.0) -> Iterator[Beat]:
    """Yield the patient's beats, without end. `pace` is as for `circulate`.

    `body` gives the shape of the wave. Of `life`, only the hands' temperature is used, since the rest is in the record.
    """
    first_rate_bpm, first_mean_mmhg, first_pulse_mmhg = course.at(0.0)
    state = np.array([first_mean_mmhg - 0.4 * first_pulse_mmhg] * 2 + [0.0])
    height_scale = 1.0
    time_s = 0.0
    while True:
        rate_bpm, mean_mmhg, pulse_mmhg = course.at(time_s)
        compliance = (first_mean_mmhg / mean_mmhg) ** STIFFENING  # this and the next two are ratios to the start
        stroke = compliance * pulse_mmhg / first_pulse_mmhg
        resistance = mean_mmhg / first_mean_mmhg / (stroke * rate_bpm / first_rate_bpm)

        count = round(RATE_HZ * 60.0 / rate_bpm)
        beat_s = count / RATE_HZ
        height_mmhg = pulse_mmhg * height_scale
        impedance = 0.1 * height_mmhg * math.sqrt(min(beat_s, 1.0))
        arteries = Arteries(
            resistance=mean_mmhg * beat_s - impedance * (1.0 + body.reflection),
            compliance=1.0 / height_mmhg,
            impedance=impedance,
            reflection=body.reflection,
            resonance_hz=body.resonance_hz,
            outflow_mmhg=0.0,
        )
        wave, beat_mmhg = eject(state, arteries, 1.0, min(0.3 * math.sqrt(beat_s), 0.45 * beat_s), count)
        height_scale *= (pulse_mmhg / np.ptp(wave)) ** (1.0 / CORRECTION_BEATS)
        state[0] += (mean_mmhg - beat_mmhg) / CORRECTION_BEATS
        finger_resistance = resistance**body.skin_exponent * life.at(time_s).skin
        yield Beat(wave, beat_mmhg, rate_bpm, finger_resistance, resistance)
        time_s += beat_s * pace
