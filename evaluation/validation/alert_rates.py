"""Counts each kind of alert on real patients' numbers, and compares the limit alerts with bare limits."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evaluation.support import recordings
from evaluation.support.split import is_held_out
from evaluation.validation import publish
from wardflow.devices import Recording, read_recording
from wardflow.devices.monitoring import monitor_by_minute
from wardflow.models import Limits
from wardflow.models.alarms.kinds import KINDS
from wardflow.models.alarms.vital_limits import RULES, LimitRule
from wardflow.models.inputs import SECOND_US

DAY_S = 86_400
MINUTE_US = 60 * SECOND_US
LONG_EXCURSION_MINUTES = 15
FOLDERS = {"icu-trends": 81, "icu-cuffs": 691}  # with the number of records in each


class Span(NamedTuple):
    """One alert, from its start to its end."""

    kind: str
    start_s: float
    end_s: float
    is_high: bool


def _spans(recording: Recording) -> list[Span]:
    spans: dict[str, Span] = {}
    for _, events in monitor_by_minute(recording):
        for event in events:
            span = spans.get(event.alert_id) or Span(event.kind, event.time_s, np.inf, is_high=False)
            end_s = event.time_s if event.phase == "end" else span.end_s
            spans[event.alert_id] = span._replace(end_s=end_s, is_high=span.is_high or event.priority == "high")
    return list(spans.values())


def _against_bare_limit(rule: LimitRule, recording: Recording, spans: list[Span]) -> Counter[str]:
    """Count how often the file's own values cross the limit, its long excursions, and those that were announced.

    A missing minute does not end a crossing, which would count against the bare limit, but does end an excursion.
    """
    values = np.full(recording.duration_us // MINUTE_US + 1, np.nan)
    for reading in recording.numbers:
        values[reading.time_us // MINUTE_US] = reading.values.get(rule.name, np.nan)
    is_beyond = rule.side * (values - getattr(Limits(), rule.limit_name)) > 0
    counts = Counter(crossings=int(np.sum(np.diff(is_beyond[~np.isnan(values)].astype(int), prepend=0) == 1)))
    edges_s = 60 * np.flatnonzero(np.diff(is_beyond.astype(int), prepend=0, append=0))
    own = [span for span in spans if span.kind == rule.kind]
    for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True):
        if end_s - start_s >= 60 * LONG_EXCURSION_MINUTES:
            counts["excursions"] += 1
            counts["announced"] += any(span.start_s < end_s and span.end_s > start_s for span in own)
    return counts


def _count(path: Path) -> Counter[tuple[str, str]]:
    """Return one recording's counts, each under a kind of alert and what is counted. Its seconds are among them."""
    recording = read_recording(path)
    spans = _spans(recording)
    counts = Counter({("", "seconds"): recording.duration_us // SECOND_US})
    for span in spans:
        counts[span.kind, "starts"] += 1
        counts[span.kind, "high"] += span.is_high
    if path.parent.name == "icu-trends":
        for rule in RULES:
            for name, count in _against_bare_limit(rule, recording, spans).items():
                counts[rule.kind, name] = count
    return counts


def _limit_row(name: str, kinds: list[str], samples: list[Counter[tuple[str, str]]]) -> list[str]:
    row = [name]
    for counts in samples:
        starts, crossings, announced, excursions = (
            sum(counts[kind, what] for kind in kinds) for what in ("starts", "crossings", "announced", "excursions")
        )
        row += [f"{starts / crossings:.0%} ({starts}/{crossings})", f"{announced}/{excursions}"]
    return row


def report() -> None:
    """Publish the alerts a bed-day of both sets, and the limit alerts beside bare limits."""
    totals: dict[str, Counter[tuple[str, str]]] = {folder: Counter() for folder in FOLDERS}
    held_out: Counter[tuple[str, str]] = Counter()
    paths = [path for folder, count in FOLDERS.items() for path in recordings.csv_files(folder, count)]
    with ProcessPoolExecutor() as pool:
        for path, counts in zip(paths, pool.map(_count, paths), strict=True):
            totals[path.parent.name].update(counts)
            if path.parent.name == "icu-trends" and is_held_out(path):
                held_out.update(counts)

    days = {folder: counts["", "seconds"] / DAY_S for folder, counts in totals.items()}
    header = ["Kind"]
    for folder in FOLDERS:
        header += [f"`{folder}`, {days[folder]:,.0f} bed-days", "Of which high priority"]
    rows = []
    for kind in KINDS:
        rates = [totals[folder][kind, what] / days[folder] for folder in FOLDERS for what in ("starts", "high")]
        if any(rates):
            rows.append([f"`{kind}`", *(f"{rate:.2f}" for rate in rates)])
    publish("alerts a bed-day", header, rows)

    samples = [totals["icu-trends"], held_out]
    rows = [_limit_row(f"`{rule.kind}`", [rule.kind], samples) for rule in RULES]
    rows.append(_limit_row("All six", [rule.kind for rule in RULES], samples))
    header = ["Kind", "Starts, as a share of crossings", "Long excursions announced", "Held out: starts", "Announced"]
    publish("limit alerts", header, rows)
