"""The table that `wardflow example --trends` writes: a monitor's numbers for a simulated patient who becomes septic."""

from itertools import takewhile

from wardflow.devices.simulator.courses import MINUTE_S
from wardflow.devices.simulator.example import TITLE
from wardflow.devices.simulator.numbers import NumbersPatient
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import HOUR_S, INPUTS

DURATION_S = 6 * HOUR_S


def trends_csv() -> bytes:
    """Return the example as a CSV file, with a row for each reading. It is the same every time."""
    patient = NumbersPatient.with_sepsis(onset_s=90 * MINUTE_S, rise_s=150 * MINUTE_S)
    readings = list(takewhile(lambda each: each.time_us < DURATION_S * SECOND_US, patient.readings()))
    names = [name for name in INPUTS if any(name in each.values for each in readings)]
    # The reader takes the word before a slash for a device's name. It carries "simulated" into the report.
    rows = [["time_s", *(f"simulated/{name}" for name in names)]]
    for reading in readings:
        cells = [f"{reading.values[name]:g}" if name in reading.values else "" for name in names]
        rows.append([str((reading.time_us - readings[0].time_us) // SECOND_US), *cells])
    return "".join(f"{line}\n" for line in (TITLE, *map(",".join, rows))).encode()
