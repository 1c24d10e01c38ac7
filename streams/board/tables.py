"""The tables that the page is built from: alert kinds, measurements and limits. It gets them as one script."""

from typing import NamedTuple

import msgspec

from wardflow.devices.messages import LIMIT_NAMES
from wardflow.models.alarms.kinds import KINDS
from wardflow.models.measurements import (
    CONSCIOUSNESS_LEVELS,
    LINE_MEAN,
    LINE_PRESSURES,
    LINE_SYSTOLIC,
    MEASUREMENTS,
    NEWS2,
    PULSE_RATE,
    RESPIRATORY_RATE,
    SPO2,
    Measurement,
)


class _Limit(NamedTuple):
    label: str
    unit: str = ""
    drawn_on: Measurement | None = None  # the chart that shows it as a line
    choices: dict[int, str] | None = None


# A limit that is not described here is still shown, under its name.
_LIMITS = {
    "hypotension_mmhg": _Limit("Mean pressure under", "mmHg", LINE_MEAN),
    "drop_percent": _Limit("Mean pressure down by", "%"),
    "hypertension_mmhg": _Limit("Systolic pressure over", "mmHg", LINE_SYSTOLIC),
    "cuff_interval_minutes": _Limit("Cuff reading every", "min"),
    "pulse_rate_low_bpm": _Limit("Pulse under", "bpm", PULSE_RATE),
    "pulse_rate_high_bpm": _Limit("Pulse over", "bpm", PULSE_RATE),
    "respiratory_rate_low_per_min": _Limit("Respiratory rate under", "/min", RESPIRATORY_RATE),
    "respiratory_rate_high_per_min": _Limit("Respiratory rate over", "/min", RESPIRATORY_RATE),
    "spo2_low_percent": _Limit("SpO₂ under", "%", SPO2),
    "spo2_scale": _Limit("SpO₂ scale", choices={1: "1", 2: "2 (target 88 to 92%)"}),
    "early_warning_score": _Limit("NEWS2 at least", "", NEWS2),
}


def _describe_measurement(measurement: Measurement) -> dict[str, object]:
    """Describe how to show a measurement. A value is multiplied by `scale` first, so a probability is a percentage."""
    is_probability = (measurement.lowest, measurement.highest) == (0, 1)
    scale = 100 if is_probability else 1
    return {
        "name": measurement.name,
        "label": measurement.label,
        "short_label": measurement.short_label,
        "unit": "%" if is_probability else measurement.unit.symbol,
        "scale": scale,
        "decimals": max(measurement.decimals - 2, 0) if is_probability else measurement.decimals,
        "lowest": scale * measurement.lowest,
        "highest": scale * measurement.highest,
        "is_input": measurement.is_input,
        "by_hand": measurement.is_input and measurement not in LINE_PRESSURES,
    }


def _describe_limit(name: str) -> dict[str, object]:
    limit = _LIMITS.get(name) or _Limit(name.replace("_", " ").capitalize())
    return limit._asdict() | {"name": name, "drawn_on": limit.drawn_on and limit.drawn_on.name}


def tables_script() -> bytes:
    """Return a JavaScript module that exports each table."""
    kinds = {str(kind): {"title": it.title, "advice": it.advice, "measure": it.measure} for kind, it in KINDS.items()}
    tables = {
        "KINDS": kinds,
        "MEASUREMENTS": [_describe_measurement(each) for each in MEASUREMENTS.values()],
        "LIMITS": [_describe_limit(name) for name in dict.fromkeys((*_LIMITS, *LIMIT_NAMES))],
        "CONSCIOUSNESS_LEVELS": CONSCIOUSNESS_LEVELS,
    }
    return b"".join(
        b"export const %b = %b;\n" % (name.encode(), msgspec.json.encode(it)) for name, it in tables.items()
    )
