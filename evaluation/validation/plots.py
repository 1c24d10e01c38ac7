"""Draws the plots of docs/validation.md."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from evaluation.support.arrays import Reals
from evaluation.support.occlusions import THESIS, amplitudes
from evaluation.support.scoring import Roc, Score
from evaluation.support.tables import DOCS

AGREEMENT_SDS = 1.96  # the limits of agreement hold 95% of the differences


class RuleResult(NamedTuple):
    score: Score
    roc: Roc


class Comparison(NamedTuple):
    estimate: Reals
    reference: Reals
    unit: str  # "%" plots each difference as a share of the two values' mean


def save(figure: Figure, name: str) -> None:
    (DOCS / "images").mkdir(exist_ok=True)
    figure.savefig(DOCS / "images" / name, dpi=90, metadata={"Software": None})


def roc(title: str, results: Mapping[str, RuleResult]) -> None:
    """Draw every rule's curve. The first rule is drawn in bold."""
    figure = Figure((6, 5.6), layout="constrained")
    axes = figure.subplots()
    for index, (name, (score, curve)) in enumerate(results.items()):
        width, zorder = (2.6, 3) if index == 0 else (1.3, 2)
        label = f"{name} ({curve.area:.3f})"
        (line,) = axes.plot(curve.false_positive_rates, curve.true_positive_rates, label=label, lw=width, zorder=zorder)
        axes.plot(1 - score.never_warned.mean(), score.warned_in_time.mean(), "o", color=line.get_color(), zorder=4)
    axes.set(title=title, xlabel="Never fell, and warned", ylabel="Fell, and warned 5 min ahead", aspect=1)
    axes.legend(title="Rule (area); a dot is its threshold", loc="lower right", fontsize=8, title_fontsize=8)
    save(figure, "roc.png")


def bland_altman(panels: Mapping[str, Comparison]) -> None:
    """Draw four panels, each of the differences between an estimate and its reference against their mean."""
    figure = Figure((11, 7.5), layout="constrained")
    for axes, (title, (estimate, reference, unit)) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        known = np.isfinite(estimate + reference)
        mean = (estimate + reference)[known] / 2
        difference = (estimate - reference)[known]
        if unit == "%":
            difference = 100 * difference / mean
        bias = difference.mean()
        spread = AGREEMENT_SDS * difference.std()
        axes.hexbin(mean, difference, gridsize=70, bins="log", mincnt=1, cmap="viridis_r", linewidths=0)
        for level, style in ((bias, "-"), (bias - spread, "--"), (bias + spread, "--")):
            axes.axhline(level, color="black", ls=style, lw=0.8)
        axes.set_title(f"{title}\nbias {bias:.2f}, limits {bias - spread:.1f} to {bias + spread:.1f} {unit}", size=10)
        axes.set(xlabel="Mean of the two", ylabel=f"wardflow minus reference, {unit}")
    save(figure, "bland-altman.png")


def occlusion() -> None:
    """Draw each sensor's amplitude against cuff pressure, for the two cases of Wang's thesis."""
    figure = Figure((10, 3.2), layout="constrained")
    panels = figure.subplots(1, 2)
    for (name, (artery, diastolic, systolic)), colour in zip(THESIS.items(), ("#b3261e", "#1a5fb4"), strict=True):
        cuff_mmhg, curves = amplitudes(artery, diastolic, systolic)
        for axes, curve, sensor in zip(panels, curves, ("PPG", "PVDF"), strict=True):
            axes.plot(cuff_mmhg, curve, color=colour, label=name)
            axes.axvspan(diastolic, systolic, color=colour, alpha=0.1)
            axes.set(title=f"{sensor} amplitude", xlabel="Cuff pressure, mmHg; shaded from diastolic to systolic")
    panels[0].legend(frameon=False)
    save(figure, "occlusion.png")
