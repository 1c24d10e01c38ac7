"""One simulated patient: what their sensors record, and the true values to score the monitor against."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wardflow.devices.simulator import sensors
from wardflow.devices.simulator.circulation import RATE_HZ, Beat, Physiology, circulate, draw_physiology
from wardflow.devices.simulator.courses import Course, CourseName, draw_course
from wardflow.devices.simulator.held_cuffs import Limb
from wardflow.devices.simulator.life import IN_BED, Life, draw_life, draw_movements
from wardflow.devices.simulator.recorded import RecordedCourse, follow
from wardflow.devices.simulator.sensors import Troubles
from wardflow.models import CuffReading, Role, Waveform
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import SECOND_US

# The sensors on a patient:
#   ring       the ring's PVDF and PPG, and a cuff's readings
#   ring_cuff  the ring, under a cuff that sends its raw pressure
#   line       an arterial line, and a bedside monitor's PPG
#   oximeter   a bedside monitor's PPG and perfusion index, and a cuff's readings
#   pleth      the same, without the perfusion index
Kit: TypeAlias = Literal["ring", "ring_cuff", "line", "oximeter", "pleth"]
BLOCK_S = 20
TROUBLED_HOURS = 24.0  # sensor faults are drawn for this long
LINE_STEP_MMHG = 0.125  # the resolution of an arterial line
ARM = Limb(0.3, 250.0, 12.0, 12.0)


class Block(NamedTuple):
    """BLOCK_S seconds of a patient's signals, and the true values, with one for each second."""

    waveforms: list[Waveform]
    readings: list[CuffReading]
    mean_mmhg: Floats
    rate_bpm: Floats
    resistance_ratio: Floats  # the finger's
    systemic_ratio: Floats


@dataclass(frozen=True)
class Patient:
    """A body, what happens to it, and the sensors on it."""

    body: Physiology
    course: Course | RecordedCourse
    troubles: Troubles
    kit: Kit
    seed: int
    life: Life = IN_BED

    @classmethod
    def draw(cls, course: CourseName, seed: int, kit: Kit = "ring") -> "Patient":
        """Return a random patient, who is always the same for the same seed."""
        random = np.random.default_rng([seed, 0])
        body = draw_physiology(random)
        drawn = draw_course(course, random)
        return cls(body, drawn, sensors.draw_troubles(random, TROUBLED_HOURS), kit, seed)

    def living(self, hours: float) -> "Patient":
        """Return this patient with a random ordinary life, and with sensor faults, for a stay of this length."""
        random = np.random.default_rng([self.seed, 3])
        life = draw_life(random, hours)
        troubles = sensors.draw_troubles(random, hours)
        movements = (*troubles.movements, *draw_movements(life, random))
        return replace(self, life=life, troubles=replace(troubles, movements=movements))

    def beats(self, pace: float = 1.0) -> Iterator[Beat]:
        """Yield the patient's heartbeats, without end. With a `pace` over 1, each stands for that many."""
        if isinstance(self.course, RecordedCourse):
            return follow(self.body, self.course, self.life, pace)
        return circulate(self.body, self.course, np.random.default_rng([self.seed, 2]), self.life, pace)

    def blocks(self, start_us: int = 0) -> Iterator[Block]:
        """Yield the patient's signals from `start_us` on, without end."""
        random = np.random.default_rng([self.seed, 1])
        finger = sensors.Finger(self.troubles, random)
        oximeter = sensors.Oximeter()
        for index, (pressure, *truth) in enumerate(self._physiology()):
            time_s = index * BLOCK_S + np.arange(len(pressure)) / RATE_HZ
            _, _, finger_resistance, _ = truth
            cuff = sensors.inflation(time_s, self.body.mean_mmhg + 85) if self.kit == "ring_cuff" else None
            pvdf, ppg, worn = finger.sense(time_s, pressure, finger_resistance, cuff)
            channels: dict[Role, Floats] = {"pvdf": pvdf, "ppg": ppg}
            if cuff is not None:
                channels["cuff"] = cuff + ARM.pulse_mmhg(ARM.volume_ml(pressure - cuff), cuff)
            elif self.kit != "ring":
                pleth, perfusion = oximeter.show(ppg)
                channels = {"ppg": np.where(worn, pleth, np.nan)}
                if self.kit == "line":
                    noisy = pressure + random.normal(0.0, 0.2, len(pressure))
                    channels["radial"] = np.round(noisy / LINE_STEP_MMHG) * LINE_STEP_MMHG
                elif self.kit == "oximeter":
                    channels["perfusion_index"] = np.where(worn, perfusion, np.nan)
            begin_us = start_us + index * BLOCK_S * SECOND_US
            waveforms = [Waveform(role, begin_us, RATE_HZ, x.astype(np.float32)) for role, x in channels.items()]
            has_readings = self.kit not in ("line", "ring_cuff")
            readings = _cuff_readings(index * BLOCK_S, start_us, pressure, random) if has_readings else []
            each_second = slice(int(RATE_HZ) - 1, None, int(RATE_HZ))
            yield Block(waveforms, readings, *(values[each_second] for values in truth))

    def _physiology(self) -> Iterator[Floats]:
        """Yield an array for each block, with a row for each field of `Beat` and a column for each sample."""
        beats = self.beats()
        size = int(BLOCK_S * RATE_HZ)
        spare = np.empty((len(Beat._fields), 0))  # the samples left over from the last block
        while True:
            batch = []
            samples = spare.shape[1]
            while samples < size:
                batch.append(next(beats))
                samples += len(batch[-1].pressure_mmhg)
            waves = [beat.pressure_mmhg for beat in batch]
            truth_by_beat = np.array([beat[1:] for beat in batch]).T
            truth = np.repeat(truth_by_beat, [len(wave) for wave in waves], axis=1)
            joined = np.hstack([spare, np.vstack([np.concatenate(waves), truth])])
            yield joined[:, :size]
            spare = joined[:, size:]


def _cuff_readings(block_s: int, start_us: int, pressure: Floats, random: np.random.Generator) -> list[CuffReading]:
    """Return the reading that is due in the block from `block_s`, if one is due and there is a pulse to measure."""
    due_s = block_s + (sensors.CUFF_FIRST_S - block_s) % sensors.CUFF_EVERY_S
    if due_s >= block_s + BLOCK_S:
        return []
    high, low = np.percentile(pressure, [98, 3])
    if high - low < 6.0:
        return []
    bias, high_error, low_error = random.normal(0.0, sensors.CUFF_ERROR_MMHG * np.array([0.9, 0.5, 0.5]))
    diastolic, mean, systolic = sorted([low + bias + low_error, pressure.mean() + bias, high + bias + high_error])
    return [CuffReading(start_us + int(due_s) * SECOND_US, round(systolic), round(diastolic), round(mean))]
