"""Compares a deployment's output with what the same devices give in one undisturbed process."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from evaluation.support import load
from evaluation.support.tables import publish
from wardflow.devices import decode, encode
from wardflow.models import MonitorSettings
from wardflow.streams.beds.bed_set import BedSet

HEADER = ("Output", "Undisturbed run", "Missing", "Different", "Repeated", "In InfluxDB")
MAX_EXAMPLES = 3


class Audit(NamedTuple):
    """Counts of one output's records."""

    expected: int
    missing: int
    different: int  # records that match none of the undisturbed run's, byte for byte
    repeated: int
    stored: int | None = None  # in InfluxDB; None for an output that is not stored there

    @property
    def is_clean(self) -> bool:
        return self.missing == 0 and self.different == 0 and self.stored in (None, self.expected)


def undisturbed_output(beds: int, start_us: int, seconds: int) -> dict[str, set[bytes]]:
    """Return the records of `vitals` and `alerts` that the load gives with no Kafka to lose or delay anything."""
    bed_set = BedSet(MonitorSettings())
    records: dict[str, set[bytes]] = {"vitals": set(), "alerts": set()}
    for due_us, message in load.timeline(beds, start_us, seconds, eventful=True, with_numbers=True):
        outcome = bed_set.apply(decode(encode(message)), due_us)
        records["vitals"].update(map(msgspec.json.encode, outcome.vitals))
        records["alerts"].update(map(msgspec.json.encode, outcome.alerts))
    return records


def compare(expected: set[bytes], received: Sequence[bytes], stored: int | None = None) -> Audit:
    """Count the differences, and print a few examples of each."""
    distinct = set(received)
    missing = sorted(expected - distinct)
    different = sorted(distinct - expected)
    for label, values in (("different:", different), ("missing:", missing)):
        for value in values[:MAX_EXAMPLES]:
            print(label, value.decode())
    return Audit(len(expected), len(missing), len(different), len(received) - len(distinct), stored)


def publish_audits(document: str | None, table: str, audits: Mapping[str, Audit]) -> None:
    rows = [(name, *("" if count is None else f"{count:,}" for count in audit)) for name, audit in audits.items()]
    publish(document, table, HEADER, rows)
