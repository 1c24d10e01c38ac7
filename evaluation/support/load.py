"""Generates the messages of many beds cheaply. Each bed repeats one of a few simulated ring patients.

Run as a program, this is a gateway for those beds. On SIGUSR1 it discharges every bed, and exits once Kafka has every
message. Its last line of output holds the arguments with which `timeline` repeats what it sent.
"""

import argparse
import asyncio
import json
import logging
import signal
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import NamedTuple, TypeAlias

from evaluation.support.arrays import Reals
from evaluation.support.patients import Signals, patient, waveform
from wardflow.cli.settings import load_settings
from wardflow.devices import Admit, Cuff, Discharge, Frame, Message, Numbers
from wardflow.devices.gateway.service import Gateway
from wardflow.devices.infra.clock import now_us
from wardflow.devices.playback import paced
from wardflow.devices.simulator.circulation import RATE_HZ
from wardflow.devices.simulator.courses import Course
from wardflow.devices.simulator.sensors import Troubles
from wardflow.models import CuffReading, NumberReading
from wardflow.models.inputs import SECOND_US, Role

LOOP_S = 120  # a patient's signals repeat after this long
NUMBER_BED_EVERY = 10  # with numbers, one bed in this many sends nothing else
NUMBERS_EVERY_S = 2

Second: TypeAlias = dict[Role, Reals]  # one second of each channel


class _Bed(NamedTuple):
    name: str
    admitted_us: int
    seconds: list[Second]


def _cut_into_seconds(signals: Signals) -> list[Second]:
    size = round(RATE_HZ)
    return [
        {role: samples[second * size : (second + 1) * size] for role, samples in signals.channels.items()}
        for second in range(LOOP_S)
    ]


@cache
def _patients(eventful: bool) -> list[list[Second]]:
    """Simulate four steady patients. If `eventful`, add two who raise and end alerts in every loop."""
    patients = [patient(LOOP_S, seed=seed) for seed in range(4)]
    if eventful:
        patients.append(patient(LOOP_S, troubles=Troubles(probe_off=((20, 45),), gain_steps=((80, 2.0),))))
        patients.append(patient(LOOP_S, course=Course(arrest_s=30)))
    return [_cut_into_seconds(signals) for signals in patients]


def _numbers(bed: _Bed, second: int, time_us: int) -> Numbers:
    """Return a monitor's numbers. The patient is short of oxygen for 100 s in every five minutes."""
    is_ill = 20 <= second % 300 < 120
    values = {"pulse_rate_bpm": 80 + second % 7, "spo2_percent": 76 if is_ill else 97, "respiratory_rate_per_min": 18}
    return Numbers(bed.name, NumberReading(time_us, values), "load")


def timeline(
    beds: int,
    start_us: int,
    seconds: int | None = None,
    eventful: bool = False,
    is_over: Callable[[int], bool] = lambda second: False,
    with_numbers: bool = False,
) -> Iterator[tuple[int, Message]]:
    """Yield every bed's messages, each with the time at which it is due.

    The beds' frames are spread evenly over each second, as real devices' are. The beds are discharged after `seconds`,
    or at the first second for which `is_over` is true. If `eventful`, each bed also has a cuff, which is at times low.
    With `with_numbers`, some beds have a monitor's numbers in place of a ring and a cuff.
    """
    patients = _patients(eventful)
    ward = []
    for index in range(beds):
        offset_ms = index * 1000 // beds
        ward.append(_Bed(f"bed-{index}", start_us + offset_ms * 1000, patients[index % len(patients)]))
    for bed in ward:
        yield bed.admitted_us, Admit(bed.name, f"stay-{bed.admitted_us}", bed.admitted_us, simulated=True)
    for second in count() if seconds is None else range(seconds):
        if is_over(second):
            break
        for index, bed in enumerate(ward):
            begin_us = bed.admitted_us + second * SECOND_US
            due_us = begin_us + SECOND_US
            if with_numbers and index % NUMBER_BED_EVERY == NUMBER_BED_EVERY - 1:
                if second % NUMBERS_EVERY_S == 0:
                    yield due_us, _numbers(bed, second, due_us)
                continue
            if eventful and (second + index) % 50 == 10:
                mean_mmhg = 58 if second % 150 > 100 else 85
                yield due_us, Cuff(bed.name, CuffReading(begin_us, 110, 50, mean_mmhg))
            channels = bed.seconds[second % LOOP_S]
            waveforms = tuple(waveform(role, RATE_HZ, samples, begin_us) for role, samples in channels.items())
            yield due_us, Frame(bed.name, "load", second, waveforms)
    for bed in ward:
        yield start_us, Discharge(bed.name)


class _StopRequest:
    """Listens for SIGUSR1, and notes the second at which the load then ended."""

    def __init__(self) -> None:
        self.ended_at: int | None = None
        self._is_requested = False
        signal.signal(signal.SIGUSR1, self._request)

    def _request(self, *_: object) -> None:
        self._is_requested = True

    def is_over(self, second: int) -> bool:
        if self._is_requested:
            self.ended_at = second
        return self.ended_at is not None


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beds", type=int, help="how many beds to play")
    parser.add_argument("--seconds", type=int, help="stop after this many seconds of signal")
    parser.add_argument("--port", type=int, help="ignored; Commands.start passes it to every service")
    parser.add_argument("--eventful", action="store_true", help="include patients who raise alerts")
    parser.add_argument("--numbers", action="store_true", help="include beds that send only numbers")
    parser.add_argument("--backlog", action="store_true", help="send every message at once, with times in the past")
    return parser.parse_args()


def main() -> None:
    given = _arguments()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    stop = _StopRequest()
    _patients(given.eventful)  # simulate them before reading the clock, so that the first frames are not late
    start_s = now_us() // SECOND_US
    if given.backlog:
        start_s -= given.seconds
    start_us = start_s * SECOND_US
    messages = timeline(given.beds, start_us, given.seconds, given.eventful, stop.is_over, given.numbers)
    speed = 0 if given.backlog else 1
    asyncio.run(Gateway(load_settings(None).kafka).run(paced(messages, now_us(), speed)))
    seconds = given.seconds if stop.ended_at is None else stop.ended_at
    print(json.dumps({"start_us": start_us, "seconds": seconds}))


if __name__ == "__main__":
    main()
