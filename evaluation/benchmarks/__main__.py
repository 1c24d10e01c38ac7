"""`make bench`: prints the tables of docs/performance.md, and writes them there. Each ratio is from one run."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from deploy.local.kafka import Kafka
from deploy.local.process import free_port
from evaluation.benchmarks import central, engine, stream, trends
from evaluation.benchmarks.engine import HOUR_S
from evaluation.support import recordings, tables
from evaluation.support.tables import Row
from wardflow.streams.beds.bed_set import compile_kernels

BEDS = 2000

publish = partial(tables.publish, "performance.md")


def _live_row(name: str, run: stream.LiveRun) -> Row:
    latencies_ms = ["", ""]  # the empty agent writes no vitals
    if run.latencies_s.size:
        latencies_ms = [f"{latency_s * 1000:.0f}" for latency_s in np.percentile(run.latencies_s, [50, 99])]
    return name, f"{run.frames_per_s:,.0f}", f"{run.core_share:.0%}", *latencies_ms, f"{run.memory_mb:.0f}"


def bench_stream(folder: Path) -> None:
    """Measure a worker's capacity and latency, beside a Faust agent that does nothing."""
    os.sched_setaffinity(0, stream.CORES[1:] or stream.CORES)  # the broker and the load inherit this
    kafka = Kafka(folder / "kafka", [free_port()])
    try:
        kafka.start()
        empty_rate = stream.backlog_rate(kafka, folder, empty_agent=True)
        worker_rate = stream.backlog_rate(kafka, folder)
        half_capacity = int(round(worker_rate / 2, -1))
        runs = {
            f"Empty Faust agent, {BEDS:,} ring beds": stream.live(kafka, folder, BEDS, empty_agent=True),
            "Worker, 200 ring beds": stream.live(kafka, folder, 200),
            f"Worker, {BEDS:,} ring beds": stream.live(kafka, folder, BEDS),
            f"Worker, {half_capacity:,} ring beds: half its capacity": stream.live(kafka, folder, half_capacity),
        }
    finally:
        kafka.kill()
        os.sched_setaffinity(0, stream.CORES)
    rows = [
        ("Empty Faust agent", f"{empty_rate:,.0f}", "1"),
        ("Worker", f"{worker_rate:,.0f}", f"{worker_rate / empty_rate:.2f}"),
    ]
    publish("capacity", ("Working off a backlog", "Frames a second", "Ratio"), rows)
    header = ("In real time", "Frames a second", "Core in use", "Median, ms", "99th percentile, ms", "Resident, MB")
    publish("live", header, [_live_row(name, run) for name, run in runs.items()])


def bench_rivals(folder: Path) -> None:
    """Time the radius filter against FilterPy, and `analyze` against NeuroKit2."""
    filterpy_ns, ours_ns = engine.radius_filter_ns()
    name = "Radius EKF against FilterPy, ns a sample"
    rows = [(name, f"{filterpy_ns:,.0f}", f"{ours_ns:.0f}", f"{filterpy_ns / ours_ns:.0f}")]
    for hours in (1, 8):
        times = engine.analysis_times(folder, hours)
        for start, ours_s in (("without", times.analysis_s), ("with", times.command_s)):
            name = f"`analyze` on {hours} h, {start} its start, against NeuroKit2: s an hour"
            speed_up = times.neurokit_s / ours_s
            rows.append((name, f"{times.neurokit_s / hours:.1f}", f"{ours_s / hours:.2f}", f"{speed_up:.1f}"))
    publish("rivals", ("Work", "Theirs", "Ours", "Times as fast"), rows)


def bench_trends(folder: Path) -> None:
    """Time `analyze` on the folders of real trends and cuff readings, with its reports."""
    if not recordings.FOLDER.is_dir():
        print(f"The trends are not measured, because the recordings are not in {recordings.FOLDER}.")
        return
    rows = []
    for name in ("icu-cuffs", "icu-trends"):
        run = trends.analyze_folder(recordings.locate(name), folder)
        speed = f"{run.bed_days / run.cpu_s:.1f}"
        sizes = (f"{run.memory_mb:.0f}", f"{run.output_mb:.0f}")
        rows.append((f"`{name}`", f"{run.bed_days:,.0f}", f"{run.cpu_s:.0f}", speed, *sizes))
    header = ("Folder", "Bed-days", "Processor s", "Bed-days a processor second", "Resident, MB", "Written, MB")
    publish("trends", header, rows)


def bench_central(_: Path) -> None:
    """Time each method for central pressure."""
    times_s = central.times_s()
    baseline_s = times_s[central.BASELINE]
    rows = [(name, f"{time_s * 1000:.1f}", f"{time_s / baseline_s:.1f}") for name, time_s in times_s.items()]
    publish("central", ("Work", "ms", "Ratio to the population's function"), rows)


def bench_growth(_: Path) -> None:
    """Measure whether memory grows with the length of a stay, and whether time grows faster than the work."""
    marks_h = (1, 6, 12, 24)
    uses = list(engine.memory(6, [hours * HOUR_S for hours in marks_h]))
    rows: list[Row] = [
        ("kB a bed", *(f"{use.bytes_per_bed / 1e3:.1f}" for use in uses)),
        ("Python's allocated blocks, since the first", *(f"{use.blocks - uses[0].blocks:+}" for use in uses)),
    ]
    publish("memory", ("After", *(f"{hours} h" for hours in marks_h)), rows)

    def row(name: str, small_s: float, large_s: float) -> Row:
        return name, f"{small_s:.2f}", f"{large_s:.2f}", f"{large_s / small_s:.1f}"

    rows = [
        row("200 beds, then 2,000, for a minute", engine.beds_cpu_s(200, 60), engine.beds_cpu_s(2000, 60)),
        row("Two beds for an hour, then for ten", engine.beds_cpu_s(2, HOUR_S), engine.beds_cpu_s(2, 10 * HOUR_S)),
    ]
    publish("scaling", ("Ten times the work", "Processor s", "Then", "Ratio"), rows)


PARTS: dict[str, Callable[[Path], None]] = {
    "stream": bench_stream,
    "rivals": bench_rivals,
    "trends": bench_trends,
    "central": bench_central,
    "growth": bench_growth,
}

if __name__ == "__main__":
    parts = tables.chosen_parts(PARTS)
    compile_kernels()
    with tempfile.TemporaryDirectory(prefix="wardflow-bench-") as scratch:
        for part in parts:
            PARTS[part](Path(scratch))
