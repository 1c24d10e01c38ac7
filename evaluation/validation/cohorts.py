"""The simulated patients on whom warnings and estimates are validated. None of them was used in fitting."""

from typing import NamedTuple, Self

from evaluation.support.stays import FIRST_TEST_SEED, Stay, cohort
from wardflow.devices.simulator.patient import Kit

SIZES: dict[Kit, int] = {"ring": 120, "line": 24, "oximeter": 24}
KIT_LABELS: dict[Kit, str] = {
    "ring": "ring",
    "line": "arterial line",
    "oximeter": "perfusion index",
}


def _by_kit(stays: list[Stay]) -> dict[Kit, list[Stay]]:
    return {kit: [stay for stay in stays if stay.kit == kit] for kit in KIT_LABELS}


class Cohorts(NamedTuple):
    by_kit: dict[Kit, list[Stay]]  # three hours each, on every course
    second_simulator: list[Stay]  # the records of `ring/`; empty if the recordings are not here

    @classmethod
    def simulate(cls, second_simulator: list[Stay]) -> Self:
        return cls(_by_kit(cohort(FIRST_TEST_SEED, SIZES)), second_simulator)
