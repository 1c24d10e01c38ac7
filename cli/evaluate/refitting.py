"""`wardflow evaluate --fit`: refits the risk to a site's patients, and tests it on those whom each fit left out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

from wardflow.cli.errors import UsageError
from wardflow.cli.evaluate.patients import Examined, Patient, examine_all
from wardflow.cli.evaluate.words import describe_size
from wardflow.cli.processes import on_every_core
from wardflow.models import MonitorSettings, RiskProfile
from wardflow.models.prediction.risk_fitting import TooFewSpellsError, fit_prepared
from wardflow.models.scoring.cohort import shortfall, size_of
from wardflow.models.scoring.comparison import compare, overall_verdict
from wardflow.models.scoring.results import Cohort, Comparison, Refit, Verdict
from wardflow.models.scoring.threshold import FOLDS, deal_folds

ADVICE: dict[Verdict | None, str] = {
    "better": "On patients left out of the fit, the refit beats the shipped profile. To use it, name profile.json in "
    "[warning] profile.",
    "worse": "On patients left out of the fit, the refit is worse than the shipped profile. Keep the shipped one.",
    "mixed": "On patients left out of the fit, the refit is better in some ways and worse in others. Keep the shipped "
    "profile, unless the report's figures favour the refit for your beds.",
    "same": "On patients left out of the fit, the refit does not beat the shipped profile. Keep the shipped one.",
    None: "The refit could not be tested, because neither the lines nor the cuffs are enough by themselves. Keep the "
    "shipped profile.",
}


def _fit_profiles(examined: Sequence[Examined], folds: Sequence[int], fitted_on: str) -> list[RiskProfile]:
    """Return a profile that leaves out each fold, and last of all one that is fitted on everybody."""
    jobs = {}
    for left_out in range(FOLDS + 1):
        others = [each.for_fitting for each, fold in zip(examined, folds, strict=True) if fold != left_out]
        jobs[left_out] = partial(fit_prepared, list(filter(None, others)), RiskProfile.shipped(), fitted_on)
    profiles = [profile for _, profile in on_every_core(jobs) if profile]
    if len(profiles) < len(jobs):
        raise UsageError("the process died while fitting, perhaps for lack of memory; try fewer recordings")
    return profiles


def _compare(refitted: Sequence[Examined], shipped: Sequence[Examined]) -> dict[Cohort, Comparison]:
    comparisons = {}
    for cohort in get_args(Cohort):
        pairs = [
            (ours.stays[cohort], theirs.stays[cohort])
            for ours, theirs in zip(refitted, shipped, strict=True)
            if cohort in ours.stays and cohort in theirs.stays
        ]
        if pairs:
            candidates, references = zip(*pairs, strict=True)
            comparisons[cohort] = compare(candidates, references, "The refit", "the shipped profile")
    return comparisons


def refit(
    patients: Sequence[Patient], examined: Sequence[Examined], settings: MonitorSettings
) -> tuple[Refit, RiskProfile | None]:
    """Return the test's results, and the profile that is fitted on all the patients, if they are enough.

    The fit begins from the shipped profile and is tested against it, since a site's own may have seen these patients.
    """
    size = size_of([each.main_stay for each in examined])
    if message := shortfall(size):
        return Refit(False, None, f"No profile was written. {message}", {}), None
    folds = deal_folds([len(each.main_stay.course.episodes) for each in examined]).tolist()
    try:
        *by_fold, profile = _fit_profiles(examined, folds, f"A site's own recordings: {describe_size(size)}")
    except TooFewSpellsError as error:
        return Refit(False, None, f"No profile was written: {error}, besides those left out to test it.", {}), None

    unseen = [replace(settings, profile=by_fold[fold]) for fold in folds]
    refitted = examine_all(zip(patients, unseen, strict=True), "Testing the refit")
    if settings.profile is not None:
        shipped = replace(settings, profile=None)
        examined = examine_all(((patient, shipped) for patient in patients), "Testing the shipped profile")
    comparisons = _compare(refitted, examined)
    verdict = overall_verdict(comparisons.values())
    return Refit(True, verdict, ADVICE[verdict], comparisons), profile
