"""Runs the real monitor over a long simulated stay, a block at a time, so that it needs little memory."""

from collections.abc import Sequence
from itertools import islice
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from rich.progress import track

from evaluation.support import long_stays
from evaluation.support.long_stays import Case
from wardflow.devices.simulator.patient import BLOCK_S
from wardflow.models import AlertEvent, CuffReading, Monitor
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction.feedback import STEP_S

WARNING = "decompensation_warning"
HORIZON_S = 3600  # a warning that ended longer than this before a fall did not warn of it


class Watched(NamedTuple):
    """What the monitor made of a stay. The arrays have a value for each step of ten seconds."""

    name: str
    onset_s: float | None
    fall_s: int | None
    alerts: list[AlertEvent]
    readings: list[CuffReading]
    true_mean_mmhg: Floats
    resistance_error: Floats  # as a share of the truth

    @property
    def duration_s(self) -> int:
        return len(self.true_mean_mmhg) * STEP_S

    @property
    def lead_s(self) -> float:
        """How long before the fall its warning began, or 0 if it had none. No time before the illness counts."""
        if self.fall_s is None or self.onset_s is None:
            return 0.0
        warnings = [event for event in self.alerts if event.kind == WARNING]
        long_over = {
            each.alert_id for each in warnings if each.phase == "end" and each.time_s < self.fall_s - HORIZON_S
        }
        began_s = min((each.time_s for each in warnings if each.alert_id not in long_over), default=np.inf)
        return max(self.fall_s - max(began_s, self.onset_s), 0.0)

    def started(self, category: str = "physiological") -> list[AlertEvent]:
        return [event for event in self.alerts if event.phase == "start" and event.category == category]


def watch(case: Case) -> Watched:
    monitor = Monitor("bed", "stay", 0)
    alerts = []
    readings = []
    true_mmhg = []
    true_resistance = []
    resistance = []
    for block in islice(case.patient.blocks(), case.duration_s // BLOCK_S):
        outputs = [monitor.add_reading(reading) for reading in block.readings]
        outputs.append(monitor.push(*block.waveforms))
        for output in outputs:
            alerts += output.alerts
            resistance += [row.resistance_ratio for row in output.vitals if row.time_s % STEP_S == 0]
        readings += block.readings
        true_mmhg += block.mean_mmhg[STEP_S - 1 :: STEP_S].tolist()
        true_resistance += block.resistance_ratio[STEP_S - 1 :: STEP_S].tolist()
    true_ratios = np.array(true_resistance[: len(resistance)]) / true_resistance[0]
    resistance_error = np.array(resistance, dtype=float) / true_ratios - 1
    fall_s = long_stays.fall_time_s(case, np.array(true_mmhg))
    return Watched(case.name, case.onset_s, fall_s, alerts, readings, np.array(true_mmhg), resistance_error)


def watch_all(cases: Sequence[Case]) -> list[Watched]:
    with Pool() as pool:
        return list(track(pool.imap(watch, cases), "Simulating", total=len(cases), transient=True))
