"""Makes rows of vitals for the tests of delivery."""

from datetime import UTC, datetime, timedelta

from wardflow.models import Vitals

START = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=1)


def row(time_s=100, bed="bed", encounter="stay", **columns):
    return Vitals(bed=bed, encounter=encounter, time=START + timedelta(seconds=time_s), time_s=time_s, **columns)


def numbers(time_s=100, source="monitor", age_s=0, **columns):
    """Return a row of numbers, with the columns that say where they came from."""
    if "pulse_rate_bpm" in columns:
        columns.setdefault("pulse_source", source)
    return row(time_s, numbers_source=source, numbers_age_s=age_s, **columns)
