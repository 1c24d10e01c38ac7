"""`make fit`: fits the feedback filter and the ring's rule on simulated patients, and writes the constants."""

from functools import partial
from multiprocessing import Pool

import msgspec
from msgspec.structs import replace
from rich.progress import track

from evaluation.fitting import FITTED_FILE, warning_rule
from evaluation.fitting.feedback_filter import fit_filter
from evaluation.fitting.pressure_prior import fit_pressure
from evaluation.support import scoring
from evaluation.support.stays import FIRST_TRAINING_SEED, SOURCES, Stay, cohort
from evaluation.support.tables import chosen_parts
from wardflow.devices.simulator.patient import Kit
from wardflow.models.prediction.fitted import Fitted, Profile

COHORT_SIZES: dict[Kit, int] = {"ring": 144, "line": 48, "oximeter": 48, "pleth": 48}


def read() -> Fitted:
    return msgspec.json.decode(FITTED_FILE.read_bytes(), type=Fitted)


def write(fitted: Fitted) -> None:
    FITTED_FILE.write_bytes(msgspec.json.format(msgspec.json.encode(fitted), indent=1) + b"\n")
    print(f"Wrote {FITTED_FILE}")


def fit_kit(stays: list[Stay]) -> Profile:
    """Fit the filters' constants for patients who all have the same sensors."""
    profile = fit_filter(stays)
    if stays[0].kit != "ring":
        return profile
    trends = [scoring.trends(stay.steps, dict.fromkeys(SOURCES.values(), profile)) for stay in stays]
    return replace(profile, pressure=fit_pressure(stays, trends))


def fit_filters() -> None:
    stays = cohort(FIRST_TRAINING_SEED, COHORT_SIZES)
    stays_by_kit = [[stay for stay in stays if stay.kit == kit] for kit in SOURCES]
    with Pool() as pool:
        profiles = dict(zip(SOURCES.values(), pool.map(fit_kit, stays_by_kit, chunksize=1), strict=True))
    write({source: replace(profiles[source], arms=old.arms) for source, old in read().items()})


def fit_ring_rule() -> None:
    fitted = read()
    cases = warning_rule.training_cases()
    with Pool() as pool:
        sketching = pool.imap(partial(warning_rule.example, profile=fitted["ring"]), cases)
        examples = list(track(sketching, "Simulating", total=len(cases), transient=True))
    arms = [warning_rule.fit_arm(examples, pattern) for pattern in warning_rule.PATTERNS]
    write(fitted | {"ring": replace(fitted["ring"], arms=arms)})


PARTS = {"filters": fit_filters, "ring": fit_ring_rule}

if __name__ == "__main__":
    for part in chosen_parts(PARTS):
        PARTS[part]()
