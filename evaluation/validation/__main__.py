"""`make validate`: prints the tables of docs/validation.md, and writes them and the plots there."""

from evaluation.support import recordings
from evaluation.support.stays import second_simulator_stays
from evaluation.support.tables import chosen_parts
from evaluation.validation import (
    accuracy,
    alert_rates,
    central,
    central_papers,
    days,
    innovations,
    plots,
    real,
    real_warning,
    thesis,
    warning,
)
from evaluation.validation.cohorts import Cohorts


def has_recordings() -> bool:
    """Return whether the recordings are here. If they are not, say so."""
    try:
        recordings.check_folder()
    except recordings.MissingRecordingError as error:
        print(f"Only wardflow's own simulator is used, because {error}.")
        return False
    return True


def validate_ward() -> None:
    with_recordings = has_recordings()
    cohorts = Cohorts.simulate(second_simulator_stays() if with_recordings else [])
    warning.report(cohorts)
    accuracy.report(cohorts)
    if with_recordings:
        plots.bland_altman(accuracy.plot_panels(cohorts.by_kit["ring"]) | real.report())


def validate_days() -> None:
    days.report(has_recordings())


def validate_warning() -> None:
    if has_recordings():
        real_warning.report()


def validate_central() -> None:
    central.report(has_recordings())
    central_papers.report()


def validate_innovations() -> None:
    if has_recordings():
        innovations.report()


def validate_alerts() -> None:
    if has_recordings():
        alert_rates.report()


PARTS = {
    "real-warning": validate_warning,
    "alerts": validate_alerts,
    "ward": validate_ward,
    "days": validate_days,
    "innovations": validate_innovations,
    "central": validate_central,
    "thesis": thesis.report,
}

if __name__ == "__main__":
    for part in chosen_parts(PARTS):
        PARTS[part]()
