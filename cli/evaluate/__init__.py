"""`wardflow evaluate`: monitors a folder of recordings, scores the warning on them, and writes the results.

Only recordings.csv names any file, so the other results and all that is printed can be shared.
"""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, get_args

import msgspec
import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.evaluate.page import TITLE, write_report
from wardflow.cli.evaluate.patients import Examined, Patient, examine_all, patients_in
from wardflow.cli.evaluate.refitting import refit
from wardflow.cli.evaluate.words import counted, summary_facts
from wardflow.cli.reports.page import print_facts, write_json, writing_to
from wardflow.devices.files.folder import SUFFIXES
from wardflow.models import MonitorSettings
from wardflow.models.scoring.cohort import Scored, score_cohort
from wardflow.models.scoring.comparison import compare
from wardflow.models.scoring.course import DAY_MINUTES
from wardflow.models.scoring.results import Cohort, Comparison, Evaluation

RECORDINGS_FILE = "recordings.csv"
RECORDINGS_COLUMNS = ("file", "scored_as", "bed_days", "episodes", "warned", "warnings", "false_warnings", "notes")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run a cell that begins so


class Results(NamedTuple):
    """An evaluation, and what its plots need besides."""

    evaluation: Evaluation
    cohorts: dict[Cohort, Scored]


def score(examined: Sequence[Examined], settings: MonitorSettings) -> Results:
    """Score each cohort that these recordings have, and the ring on those that have one."""
    limit_mmhg = settings.limits.hypotension_mmhg
    cohorts: dict[Cohort, Scored] = {}
    ring: dict[Cohort, Comparison] = {}
    for cohort in get_args(Cohort):
        if stays := [each.stays[cohort] for each in examined if cohort in each.stays]:
            cohorts[cohort] = score_cohort(stays, limit_mmhg)
        if wearers := [each for each in examined if cohort in each.without_ring]:
            with_ring = [each.stays[cohort] for each in wearers]
            without = [each.without_ring[cohort] for each in wearers]
            ring[cohort] = compare(with_ring, without, "The monitor with the ring", "the one without")
    scored_count = sum(bool(each.stays) for each in examined)
    evaluation = Evaluation(
        limit_mmhg=limit_mmhg,
        rule=settings.rule,
        sensitivity=settings.sensitivity,
        profile="shipped" if settings.profile is None else "site",
        recordings=scored_count,
        left_out=len(examined) - scored_count,
        cohorts={cohort: scored.results for cohort, scored in cohorts.items()},
        ring=ring,
        refit=None,
    )
    return Results(evaluation, cohorts)


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.startswith(FORMULA_STARTS) else cell


def _write_recordings(path: Path, patients: Sequence[Patient], examined: Sequence[Examined]) -> None:
    """Write a row for each recording: its part in the warning's figures, or why it was left out."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(RECORDINGS_COLUMNS)
        for patient, each in zip(patients, examined, strict=True):
            figures: list[object] = ["left out", "", "", "", "", ""]
            if each.stays:
                tally = each.main_stay.tally()
                counts = (tally.episodes, tally.warned, tally.warnings, tally.false_warnings)
                figures = [next(iter(each.stays)), round(tally.watched_minutes / DAY_MINUTES, 3), *counts]
            writer.writerow([_as_text(patient.path.name), *figures, _as_text(" ".join(each.notes))])


def _find_patients(folder: Path, out: Path, mapping: Mapping[str, str], rate_hz: float | None) -> list[Patient]:
    if folder.is_file():
        raise UsageError("evaluate takes a folder with a recording for each patient; for one file, use analyze")
    listing = (out / RECORDINGS_FILE).resolve()  # from an earlier run, if the two folders are one
    patients = [each for each in patients_in(folder, mapping, rate_hz) if each.path.resolve() != listing]
    if not patients:
        raise UsageError(
            f"{folder}: the folder holds no recording; a recording's name ends in {', '.join(SUFFIXES)}, "
            "and subfolders are not searched"
        )
    return patients


def evaluate_folder(
    folder: Path, out: Path, settings: MonitorSettings, mapping: Mapping[str, str], rate_hz: float | None, fit: bool
) -> None:
    """Write evaluation.json, report.html and recordings.csv in `out`, and profile.json if `fit`. Print a summary."""
    patients = _find_patients(folder, out, mapping, rate_hz)
    listing = out / RECORDINGS_FILE
    with writing_to(out):
        listing.touch()  # so that a folder that cannot be written to is found before the long work
    examined = examine_all(((each, settings) for each in patients), "Monitoring", tests_ring=True, will_fit=fit)
    with writing_to(out):
        _write_recordings(listing, patients, examined)
    usable = [index for index, each in enumerate(examined) if each.stays]
    if not usable:
        raise UsageError(f"no recording could be scored; {listing} gives the reason for each")

    evaluation, cohorts = score(examined, settings)
    profile = None
    if fit:
        results, profile = refit([patients[index] for index in usable], [examined[index] for index in usable], settings)
        evaluation = msgspec.structs.replace(evaluation, refit=results)
    with writing_to(out):
        write_json(out / "evaluation.json", msgspec.to_builtins(evaluation))
        write_report(out, evaluation, cohorts)
        if profile:
            profile.save(out / "profile.json")
    written = f"evaluation.json, {'profile.json, ' if profile else ''}{RECORDINGS_FILE} and report.html"
    print_facts(TITLE, summary_facts(evaluation)).print(f"\nWrote {written} in {out}", soft_wrap=True)
    if evaluation.left_out:
        left_out = counted(evaluation.left_out, "recording")
        typer.echo(f"wardflow: {left_out} could not be scored; {listing} says which, and why", err=True)
