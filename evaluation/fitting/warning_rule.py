"""Fits the ring's default rule, which has one weighted sum of signs (an `Arm`) for each pattern of decline.

A warning needs the sum to be over 1 only once, so the fit is on the highest sum in each half hour. That should be over
1 in the half hours that end shortly before a fall, and under 1 in every half hour of a patient who never falls.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from evaluation.fitting.sketches import sketch
from evaluation.support import long_stays
from evaluation.support.long_stays import Case
from wardflow.devices.simulator.courses import COURSES
from wardflow.devices.simulator.patient import Patient
from wardflow.models.dsp.numeric import Floats
from wardflow.models.prediction import rules
from wardflow.models.prediction.feedback import STEP_S
from wardflow.models.prediction.fitted import Arm, Pattern, Profile
from wardflow.models.prediction.trends import Trends

FIRST_SEED = 1_100_000
PATTERNS: tuple[Pattern, ...] = ("constricted", "dilated")
SAMPLE_S = 90  # the signs are taken this often
WINDOW_SAMPLES = 20  # half an hour
# For each pattern: the seconds before a fall by which to warn, and the cost of failing to, in false half hours.
# A bleed shows early, so its arm can afford to wait until a compensated loss is ruled out.
MISS_COSTS: dict[Pattern, dict[int, float]] = {
    "constricted": {600: 8.0, 1500: 1.0},
    "dilated": {480: 6.0, 1200: 0.5},
}
# The cost of a false half hour, on each course that must not warn. There are far fewer hours of the last two.
FALSE_COSTS = {long_stays.ORDINARY: 1.0, "steady": 1.0, "compensating": 5.0, "vasopressor": 10.0}
SHARPNESS = 8.0  # of the logistic loss about the threshold
PEAK_SHARPNESS = 25.0  # of the smooth maximum that stands for a half hour's highest sum
PEAK_SAMPLES = 4.0  # the smooth maximum is exact when this many samples share the peak
RIDGE_PENALTY = 0.2  # spreads the weight among signs that say the same, so that no one sensor decides


class Example(NamedTuple):
    """One stay's signs. Each table has a row for each sample, which is all zeros where the arm cannot warn."""

    name: str
    fall_s: int | None
    signs: dict[Pattern, Floats]


def training_cases() -> list[Case]:
    """Return stays of days, with more of the decline that is hardest to see, and three-hour stays on every course."""
    cases = long_stays.cases(FIRST_SEED, ordinary=56, each_decline=15, days=(0, 0, 1))
    hardest = [decline for decline in long_stays.DECLINES if decline.illness == "vasodilating" and not decline.is_slow]
    for decline in hardest * 60:
        cases.append(long_stays.ill_case(decline, FIRST_SEED + len(cases)))
    for course in COURSES * 24:
        cases.append(Case(course, Patient.draw(course, FIRST_SEED + len(cases)), duration_s=3 * 3600, onset_s=0.0))
    return cases


def example(case: Case, profile: Profile) -> Example:
    """Sketch a stay, and run the monitor's own trends over it."""
    steps, true_mean_mmhg = sketch(case)
    running = Trends()
    trends = [running.advance(step, profile) for step in steps]
    tables = {}
    for pattern in PATTERNS:
        rows = []
        for trend in trends[:: SAMPLE_S // STEP_S]:
            signs = rules.signs(trend, pattern)
            shows_pattern = rules.leading_sign(trend, pattern) >= 1
            rows.append([signs[name] * shows_pattern for name in rules.SIGN_NAMES])
        table = np.array(rows)
        table[np.isnan(table).any(axis=1)] = 0.0
        tables[pattern] = table
    return Example(case.name, long_stays.fall_time_s(case, true_mean_mmhg), tables)


def _windows(examples: Sequence[Example], pattern: Pattern) -> tuple[Floats, Floats]:
    """Return the half hours to fit on, and what each costs: positive if it should warn, negative if it should not."""
    windows = []
    costs = []
    for name, fall_s, signs in examples:
        table = signs[pattern]
        own_pattern = "dilated" if name.startswith("vasodilating") else "constricted"
        if fall_s is not None and pattern == own_pattern:
            for lead_s, cost in MISS_COSTS[pattern].items():
                end = (fall_s - lead_s) // SAMPLE_S
                windows.append(table[max(end - WINDOW_SAMPLES, 0) : max(end, 0)])
                costs.append(cost)
        elif name in FALSE_COSTS:
            starts = range(0, len(table), WINDOW_SAMPLES)
            windows += [table[start : start + WINDOW_SAMPLES] for start in starts]
            costs += [-FALSE_COSTS[name]] * len(starts)
    kept = [index for index, window in enumerate(windows) if len(window) == WINDOW_SAMPLES and window.any()]
    return np.array([windows[index] for index in kept]), np.array(costs)[kept]


def fit_arm(examples: Sequence[Example], pattern: Pattern) -> Arm:
    """Fit one pattern's weights. None may be negative, since a sign of illness must never count for health."""
    windows, costs = _windows(examples, pattern)

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        sums = PEAK_SHARPNESS * windows @ weights
        peaks = (special.logsumexp(sums, axis=1) - np.log(PEAK_SAMPLES)) / PEAK_SHARPNESS
        wrongness = SHARPNESS * np.sign(costs) * (1.0 - peaks)
        loss = np.abs(costs) @ np.logaddexp(0.0, wrongness) + RIDGE_PENALTY * weights @ weights
        slopes = -SHARPNESS * costs * special.expit(wrongness)
        gradient = np.einsum("w,ws,wsn->n", slopes, special.softmax(sums, axis=1), windows, optimize=True)
        return loss, gradient + 2 * RIDGE_PENALTY * weights

    start = np.ones(len(rules.SIGN_NAMES))
    found = optimize.minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(0.0))
    weights = zip(rules.SIGN_NAMES, found.x.round(2).tolist(), strict=True)
    return Arm(pattern, {name: weight for name, weight in weights if weight})
