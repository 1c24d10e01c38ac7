"""The monitors by themselves, with no Kafka: the filters' speed, `analyze`, memory and scaling."""

import gc
import resource
import time
import tracemalloc

import numpy as np

from tests.support import load, references
from tests.support.commands import Commands
from tests.support.patients import patient
from wardflow.devices import decode, encode
from wardflow.models import MonitorSettings, radius
from wardflow.streams.ward import Ward

HOUR_S = 3600
START_US = 1_800_000_000 * load.SECOND_US


def cpu_s(work, repeats=3):
    """The least processor time of a few runs, since other programs can only add to it."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def radius_filter():
    """Nanoseconds a sample, for FilterPy and for ours. Ours is called once a second of signal, as in a monitor."""
    stress, ppg = references.ring_signals(20_000, np.random.default_rng(0))
    seconds = list(zip(stress.reshape(-1, 100), ppg.reshape(-1, 100), strict=True))

    def ours():
        state, covariance = references.radius_start()
        for second in seconds:
            radius.track_radius(state, covariance, *second, references.FOLLOW, 2.0, references.NOISE)

    return [cpu_s(run) / len(ppg) * 1e9 for run in (lambda: references.filterpy_radius(stress, ppg), ours)]


def analysis(folder, hours):
    """Processor seconds for a PPG at 125 Hz: NeuroKit2's one call, and our whole command from start to exit."""
    import neurokit2

    signals = patient(hours * HOUR_S, "pleth").at_rate(125)
    path = signals.write_csv(folder / "ppg.csv")

    def ours():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        Commands(folder).run("analyze", path, "--out", "out")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    theirs = cpu_s(lambda: neurokit2.ppg_process(signals.channels["ppg"], sampling_rate=125), repeats=1)
    return theirs, min(ours() for _ in range(3))


def _feed(ward, timeline):
    for due_us, message in timeline:
        ward.apply(decode(encode(message)), due_us)


def memory_per_bed(beds, marks_s):
    """The bytes that Python and NumPy hold for each bed, when its stay has lasted each of these times."""
    _feed(Ward(MonitorSettings()), load.timeline(6, START_US, 300, eventful=True))  # caches fill up first
    ward, timeline, found = Ward(MonitorSettings()), load.timeline(beds, START_US, eventful=True), []
    tracemalloc.start()
    for mark_s in marks_s:
        for due_us, message in timeline:
            _feed(ward, [(due_us, message)])
            if due_us >= START_US + mark_s * load.SECOND_US:
                break
        gc.collect()
        found.append(tracemalloc.get_traced_memory()[0] / beds)
    tracemalloc.stop()
    return found


def ward_time(beds, seconds):
    """Processor seconds to decode and apply so many beds' frames."""
    messages = [(due_us, encode(message)) for due_us, message in load.timeline(beds, START_US, seconds)]

    def run():
        ward = Ward(MonitorSettings())
        for due_us, data in messages:
            ward.apply(decode(data), due_us)

    return cpu_s(run, repeats=2)
