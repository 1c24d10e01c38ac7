"""Measures the monitors without Kafka: the radius filter's speed, `analyze`, memory and scaling."""

import contextlib
import gc
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from evaluation.support import load, references
from evaluation.support.commands import Commands
from evaluation.support.patients import patient
from wardflow.cli.reports.analyze import Analysis, analyze_file
from wardflow.devices import decode, encode
from wardflow.models import MonitorSettings
from wardflow.models.inputs import SECOND_US
from wardflow.models.resistance import radius
from wardflow.streams.beds.bed_set import BedSet

HOUR_S = 3600
START_US = 1_800_000_000 * SECOND_US


class AnalysisTimes(NamedTuple):
    """Processor seconds for one PPG recording."""

    neurokit_s: float
    analysis_s: float  # inside a running process
    command_s: float  # with the start of Python and the imports


class MemoryUse(NamedTuple):
    bytes_per_bed: float
    blocks: int  # that Python has allocated in the whole process


def cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least processor time of a few runs, since other programs can only add to it."""
    times_s = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times_s.append(time.process_time() - began)
    return min(times_s)


def radius_filter_ns() -> tuple[float, float]:
    """Return the nanoseconds a sample that FilterPy's radius filter takes, and that ours takes."""
    stress, ppg = references.ring_signals(20_000, np.random.default_rng(0))
    seconds = list(zip(stress.reshape(-1, 100), ppg.reshape(-1, 100), strict=True))

    def run_ours() -> None:
        """Call the filter once for each second of signal, as a monitor does."""
        state, covariance = references.radius_start()
        for some_stress, some_ppg in seconds:
            radius.track_radius(state, covariance, some_stress, some_ppg, references.FOLLOW, 2.0, references.NOISE)

    filterpy_s = cpu_s(lambda: references.filterpy_radius(stress, ppg))
    return filterpy_s / len(ppg) * 1e9, cpu_s(run_ours) / len(ppg) * 1e9


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def analysis_times(folder: Path, hours: int) -> AnalysisTimes:
    """Time the analysis of a simulated PPG at 125 Hz."""
    import neurokit2  # only the `bench` extra installs it

    signals = patient(hours * HOUR_S, "pleth").at_rate(125)
    path = signals.write_csv(folder / "ppg.csv")

    def command_cpu_s() -> float:
        before_s = _children_cpu_s()
        Commands(folder).run("analyze", path, "--out", "out")
        return _children_cpu_s() - before_s

    neurokit_s = cpu_s(lambda: neurokit2.ppg_process(signals.channels["ppg"], sampling_rate=125), repeats=2)
    with contextlib.redirect_stdout(None):
        analysis_s = cpu_s(lambda: analyze_file(path, folder / "out", Analysis()))
    return AnalysisTimes(neurokit_s, analysis_s, min(command_cpu_s() for _ in range(3)))


def _reachable_bytes(root: object) -> int:
    """Return the size of every object that can be reached from `root`, including the buffers behind arrays."""
    seen: dict[int, object] = {}
    waiting = [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | Enum):
            continue
        seen[id(item)] = item
        waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
        if isinstance(item, msgspec.Struct):  # the garbage collector does not see into a struct of plain values
            waiting += msgspec.structs.astuple(item)
    return sum(map(sys.getsizeof, seen.values()))


def memory(beds: int, marks_s: Iterable[int]) -> Iterator[MemoryUse]:
    """Monitor some beds that raise alerts all day, and yield the memory in use at each of these times."""
    bed_set = BedSet(MonitorSettings())
    timeline = load.timeline(beds, START_US, eventful=True)
    for mark_s in marks_s:
        for due_us, message in timeline:
            bed_set.apply(decode(encode(message)), due_us)
            if due_us >= START_US + mark_s * SECOND_US:
                break
        gc.collect()
        yield MemoryUse(_reachable_bytes(bed_set) / beds, sys.getallocatedblocks())


def beds_cpu_s(beds: int, seconds: int) -> float:
    """Return the processor time to decode and apply this many seconds of this many beds' frames."""
    messages = [(due_us, encode(message)) for due_us, message in load.timeline(beds, START_US, seconds)]

    def run() -> None:
        bed_set = BedSet(MonitorSettings())
        for due_us, data in messages:
            bed_set.apply(decode(data), due_us)

    return cpu_s(run, repeats=2)
