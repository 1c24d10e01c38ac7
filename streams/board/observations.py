"""Rebuilds observations by hand from their action events.

A board that starts reads every action from Kafka, but only as many rows of vitals as it can in about a minute. On a
ward with many waveforms, an observation can be current for much longer than those rows go back.
"""

import msgspec
from msgspec.structs import replace

from wardflow.devices.messages import Observe
from wardflow.models import Vitals
from wardflow.models.inputs import cuff_reading_in
from wardflow.models.measurements import PULSE_RATE
from wardflow.models.numbers.current import CUFF_NAMES, LINE_NAMES
from wardflow.models.outputs import round_or_none
from wardflow.streams.events import ActionEvent


def row_of_observations(event: ActionEvent) -> Vitals | None:
    """Return a row with the values of an `observe` event, or None if this release cannot read them."""
    try:
        reading = msgspec.convert({"bed": event.bed, **event.details}, Observe).reading_at(0)
    except msgspec.ValidationError:
        return None
    row = Vitals(
        bed=event.bed,
        encounter=event.encounter or "",
        time=event.time,
        time_s=0,
        on_oxygen=reading.on_oxygen,
        consciousness=reading.consciousness,
        numbers_source="hand",
    )
    row = replace(row, **reading.values)
    if PULSE_RATE.name in reading.values:
        row.pulse_source = "hand"
    if cuff := cuff_reading_in(0, reading.values):
        row.cuff_mean_mmhg = round_or_none(cuff.mean_mmhg, 10)
        row.pressure_source = "cuff"
        for general_name, cuff_name in zip(LINE_NAMES, CUFF_NAMES, strict=True):
            setattr(row, general_name, getattr(row, cuff_name))
    return row
