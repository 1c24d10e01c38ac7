"""A ward of simulated patients, as the messages that their devices would send."""

import heapq
from dataclasses import replace
from operator import itemgetter

from wardflow.devices.messages import Admit
from wardflow.devices.playback import Framer, Timeline
from wardflow.devices.simulator.courses import COURSES, MINUTE_S, Course, episode
from wardflow.devices.simulator.numbers import numbers_patient
from wardflow.devices.simulator.patient import Kit, Patient
from wardflow.models.inputs import SECOND_US

KITS: list[Kit] = ["ring", "ring", "ring", "ring", "line", "ring", "ring_cuff", "oximeter", "ring", "line", "ring"]
BRISK_BLEED = Course(episode(0.0, 0.36, onset_s=5 * MINUTE_S, rise_s=25 * MINUTE_S))
BRISK_BLEED_SHOWS_S = 17 * 60  # about when its first signs can be seen
BEDS_WITH_HISTORY = 12


def ward_patient(index: int, seed: int) -> Patient:
    """Return the patient for a bed. Courses and sensors go round in turn, but the first bed always bleeds fast."""
    if index == 0:
        return replace(Patient.draw("bleeding", seed=1), course=BRISK_BLEED)
    return Patient.draw(COURSES[index % len(COURSES)], seed * 1_000_003 + index, KITS[index % len(KITS)])


def bed_timeline(bed: str, patient: Patient, start_us: int) -> Timeline:
    """Yield a patient's admission, and then their frames and readings, without end."""
    yield start_us, Admit(bed, f"sim-{start_us:x}", start_us, simulated=True)
    framer = Framer(bed, "simulator", start_us)
    for block in patient.blocks(start_us):
        yield from framer.cut(([waveform] for waveform in block.waveforms), block.readings)


def ward_timeline(beds: int, seed: int, start_us: int, history_s: int = 0, number_beds: int = 0) -> Timeline:
    """Merge the messages of the beds from `sim-001` on: `beds` with waveforms, and then `number_beds` without.

    The first few of each sort are admitted `history_s` before the start.
    """
    timelines = []
    for index in range(beds):
        # Real devices are not in step, so neither are these.
        stagger_ms = index * 1000 // beds
        admitted_us = start_us + stagger_ms * 1000
        if index < BEDS_WITH_HISTORY:
            admitted_us -= history_s * SECOND_US
        timelines.append(bed_timeline(f"sim-{index + 1:03d}", ward_patient(index, seed), admitted_us))
    for index in range(number_beds):
        admitted_us = start_us + (index + 1) * SECOND_US
        if index < BEDS_WITH_HISTORY:
            admitted_us -= history_s * SECOND_US
        timelines.append(numbers_patient(index, seed).timeline(f"sim-{beds + index + 1:03d}", admitted_us))
    return heapq.merge(*timelines, key=itemgetter(0))
