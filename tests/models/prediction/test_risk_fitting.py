"""Fitting a profile to a cohort, and the file that holds one."""

import json
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import lfilter

from wardflow.cli.errors import UsageError
from wardflow.cli.settings import load_settings
from wardflow.models import Monitor, MonitorSettings, NumberReading, RiskProfile
from wardflow.models.prediction import risk_fitting as fitting
from wardflow.models.scoring.alerts import spans_of

GOLDEN = Path(__file__).parents[2] / "golden" / "profile-1.json"
NONE = np.array([])


def wandering_line(seed, minutes=900):
    rng = np.random.default_rng(seed)
    means = rng.uniform(68, 78) + lfilter([1], [1, -0.985], rng.normal(0, 1.2, minutes))
    return fitting.Stay(np.arange(minutes) * 60.0, means, NONE, NONE)


@pytest.fixture(scope="module")
def cohort():
    return [fitting.prepare(wandering_line(seed)) for seed in range(12)]


def miscalibration(model, cohort):
    parts = [stay.line.examples for stay in cohort]
    weights = np.array([getattr(model.weights, name) for name in model.weights.__struct_fields__])
    expected = sum(fitting.probabilities(part.terms[~part.is_low] @ weights).sum() for part in parts)
    return expected / sum(part.outcomes[~part.is_low].sum() for part in parts)


def test_a_refit_corrects_a_profile_that_does_not_suit_the_cohort(cohort):
    shipped = RiskProfile.shipped()
    weights = replace(shipped.line.weights, constant=shipped.line.weights.constant - 2)
    wrong = replace(shipped, line=replace(shipped.line, weights=weights))
    fitted = fitting.fit_prepared(cohort, start_from=wrong)
    assert miscalibration(wrong.line, cohort) < 0.3
    assert miscalibration(fitted.line, cohort) == pytest.approx(1, abs=0.2)
    assert fitted.line.high.start <= fitted.line.normal.start <= fitted.line.low.start


def test_the_warnings_that_fitting_counts_are_the_monitors(cohort):
    model = RiskProfile.shipped().line
    weights = np.array([getattr(model.weights, name) for name in model.weights.__struct_fields__])
    count = 0
    for seed in range(3):
        stay, replay = wandering_line(seed), cohort[seed].line.replay
        monitor = Monitor("bed", "stay", 0)
        monitor.set_baseline(70)  # so that no `pressure_drop` delays a warning
        events = []
        for time_s, mean in zip(stay.line_times_s.tolist(), stay.line_mmhg.tolist(), strict=True):
            events += monitor.add_reading(NumberReading(round(time_s * 1e6) + 1, {"mean_mmhg": mean})).alerts
        replayed = fitting.replayed_spans(replay, fitting.probabilities(replay.terms @ weights), model.normal)
        assert replayed == pytest.approx(spans_of(events, "decompensation_warning", 900), abs=1)
        count += len(replayed)
    assert count >= 3


def test_a_cohort_of_cuffs_keeps_the_lines_model():
    lines = [wandering_line(seed, 3000) for seed in range(8)]
    cuffs = [fitting.Stay(NONE, NONE, stay.line_times_s[::20], stay.line_mmhg[::20]) for stay in lines]
    shipped = RiskProfile.shipped()
    fitted = fitting.fit_profile([*cuffs, fitting.Stay(NONE, NONE, NONE, NONE)], shipped)
    assert fitted.line == shipped.line
    assert fitted.readings.weights != shipped.readings.weights


def test_too_few_episodes_are_refused(cohort):
    with pytest.raises(fitting.TooFewSpellsError, match="at least 5 patients"):
        fitting.fit_prepared(cohort[:3], RiskProfile.shipped())


def test_the_first_format_of_profile_is_read_and_written(tmp_path):
    profile = RiskProfile.load(GOLDEN)
    profile.save(tmp_path / "profile.json")
    assert json.loads((tmp_path / "profile.json").read_text()) == json.loads(GOLDEN.read_text())
    assert hash(MonitorSettings(profile=profile)) == hash(MonitorSettings(profile=RiskProfile.load(GOLDEN)))


def test_the_settings_load_a_profile_beside_their_file(tmp_path):
    (tmp_path / "site.json").write_bytes(b"\xef\xbb\xbf" + GOLDEN.read_bytes())
    (tmp_path / "site.toml").write_text('[warning]\nprofile = "site.json"\nsensitivity = "low"\nsilent = true\n')
    expected = MonitorSettings(sensitivity="low", silent=True, profile=RiskProfile.load(GOLDEN))
    assert load_settings(tmp_path / "site.toml").monitor == expected


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (None, "No such file"),
        (lambda text: "", "not a profile"),
        (lambda text: text[:200], "truncated"),
        (lambda text: "[" * 50_000, "not a profile"),
        (lambda text: text * 100, "over 65536 bytes"),
        (lambda text: text.replace('"version": 1', '"version": 2, "more": 1'), "has version 2"),
        (lambda text: text.replace('"margin"', '"margins"'), "unknown field `margins`"),
        (lambda text: text.replace('"start": 0.', '"start": 1.'), r"< 1.0 - at `\$.line.low.start`"),
        (lambda text: text.replace('"start": 0.', '"start": 0.00'), "over its start"),
        (lambda text: text.replace('"depth": ', '"depth": 999'), "a weight is outside"),
    ],
)
def test_a_bad_profile_is_refused_with_its_cause(tmp_path, spoil, reason):
    if spoil:
        (tmp_path / "site.json").write_text(spoil(GOLDEN.read_text()))
    (tmp_path / "site.toml").write_text('[warning]\nprofile = "site.json"\n')
    with pytest.raises(UsageError, match=f"warning.profile: .*site.json: .*{reason}"):
        _ = load_settings(tmp_path / "site.toml").monitor
