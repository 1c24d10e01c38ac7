"""What the board knows of one patient, and whether it is still current."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from wardflow.models import AlertEvent, Vitals
from wardflow.models.alarms.kinds import Kind
from wardflow.models.inputs import LINE_ROLES, SECOND_US
from wardflow.models.measurements import ROUND_TTL_S
from wardflow.models.outputs import CENTRAL_FIELDS, to_datetime, to_us
from wardflow.streams.board.values import LatestValues

STALE_S = 3.5  # of silence; the page polls every second, so it shows a silent bed within five
MAX_EXTRA_LAG_S = 4.0  # a row that is this much later than the bed's usual lag is not current
MAX_CLOCK_ERROR_S = 60.0  # a steady lag up to this may be a device's slow clock; a longer one raises `clock_wrong`
MAX_CLOCK_DRIFT = 0.001  # seconds a second, by which the usual lag may grow
SPARKLINE_MINUTES = 60
CENTRAL_TTL_S = 60
PRESSURE_FIELDS = ("systolic_mmhg", "diastolic_mmhg", "mean_mmhg", "pressure_source")
WAVEFORM_FAULTS = (Kind.SIGNAL_LOST, Kind.SIGNAL_POOR)


def _is_newer(row: Vitals, kept: Vitals | None) -> bool:
    return kept is None or row.time > kept.time


def _is_from_waveforms(row: Vitals) -> bool:
    has_own_pulse = row.pulse_rate_bpm is not None and row.pulse_source not in ("monitor", "hand")
    return has_own_pulse or row.pressure_source in LINE_ROLES


def _is_of_this_round(value: dict[str, Any]) -> bool:
    """Whether a value in `latest` shows that the bed is still being measured. A temperature outlasts a missed round."""
    return bool(value["current"] and value["age_s"] <= ROUND_TTL_S and value["source"] != "computed")


def _overdue_after_s(alerts: Sequence[AlertEvent], encounter: str) -> float:
    """Return the cuff's interval while the patient's next reading is overdue, and otherwise infinity."""
    for alert in alerts:
        if alert.kind == Kind.CUFF_OVERDUE and alert.encounter == encounter:
            return float(alert.evidence.get("interval_s") or 0)
    return math.inf


def _without_old_values(row: Vitals, latest: dict[str, dict[str, Any]]) -> Vitals | None:
    """Return a row of numbers without those that `latest` says are no longer current, or None if none is left."""
    is_current = {name: each["current"] for name, each in latest.items() if getattr(row, name) is not None}
    if not any(is_current.values()):
        return None
    return replace(row, **{name: None for name in is_current if not is_current[name]})


@dataclass
class BedView:
    """The latest values of the patient in one bed."""

    bed: str
    encounter: str
    simulated: bool
    received_at: float  # when the last live row came, on the monotonic clock
    paused_until_us: int = 0
    standby_until_us: int = 0
    location: str = ""  # where the patient is during a standby
    retired_all_us: int = 0  # when the last sensor that shows a pulse was retired
    scale_changed_us: int = 0  # when the SpO2 scale of the patient's NEWS2 last changed
    latest: Vitals | None = None
    values: LatestValues = field(default_factory=LatestValues)
    waveforms_us: int = 0  # when a waveform in this bed last gave a pulse or a pressure
    # The last row that had each of these measurements:
    pressure: Vitals | None = None
    central: Vitals | None = None
    live: bool = False  # whether `latest` came as it was made, and not from storage
    lag_s: float = 0.0  # how far `latest` was behind the ward's clock when it came
    usual_lag_s: float | None = None  # the smallest lag so far, which is taken as the error of the device's clock
    sparkline: dict[int, float] = field(default_factory=dict)  # the resistance ratio in each minute since 1970

    def remember(self, row: Vitals) -> None:
        """Keep whichever of the row's values are the newest. Rows may come in any order; none makes the bed current."""
        if _is_newer(row, self.latest):
            self.latest = row
            self.live = False
        self.remember_values(row)
        if row.has_central and _is_newer(row, self.central):
            self.central = row
        if row.bed == self.bed and _is_from_waveforms(row):
            self.waveforms_us = max(self.waveforms_us, to_us(row.time))
        if row.resistance_ratio is not None:
            self.sparkline[to_us(row.time) // (60 * SECOND_US)] = round(row.resistance_ratio, 2)
            if len(self.sparkline) > 2 * SPARKLINE_MINUTES:
                self.sparkline = dict(sorted(self.sparkline.items())[-SPARKLINE_MINUTES:])

    def remember_values(self, row: Vitals) -> None:
        """Keep the row's measurements, which may have been made in an earlier bed."""
        self.values.take(row)
        if row.mean_mmhg is not None and (self.pressure is None or row.pressure_time >= self.pressure.pressure_time):
            self.pressure = row

    def receive(self, row: Vitals, now: float, now_us: int) -> None:
        """Take a live row. `now` is on the monotonic clock, and `now_us` on the ward's."""
        previous = self.latest
        self.remember(row)
        if self.latest is not row:
            return  # a worker repeats old rows after a restart, and they must not make the bed current
        self.live = True
        self.received_at = now
        self.lag_s = (now_us - to_us(row.time)) / SECOND_US
        elapsed_s = (row.time - previous.time).total_seconds() if previous else 0.0
        allowed_s = MAX_CLOCK_ERROR_S if self.usual_lag_s is None else self.usual_lag_s + MAX_CLOCK_DRIFT * elapsed_s
        self.usual_lag_s = min(self.lag_s, allowed_s, MAX_CLOCK_ERROR_S)

    def summary(self, alerts: Sequence[AlertEvent], now: float, now_us: int, stale_s: float) -> dict[str, Any]:
        """Return the bed's entry in `GET /api/ward`. A stale bed has no vitals, so no page can show them as current."""
        clock_error_s = self._clock_error_s(alerts)
        is_recent = now - self.received_at <= stale_s
        is_on_time = self.lag_s - clock_error_s <= MAX_EXTRA_LAG_S
        live_row = self.latest if self.live and is_recent and is_on_time else None
        clock_error_us = round(clock_error_s * SECOND_US)
        latest = self.values.describe(
            now_us - clock_error_us,
            live_row,
            self.scale_changed_us - clock_error_us,
            _overdue_after_s(alerts, self.encounter),
        )
        numbers_only = self._is_numbers_only(alerts)
        may_be_quiet = numbers_only and not any(alert.kind == Kind.DEVICE_SILENT for alert in alerts)
        cuff_only = may_be_quiet and self._has_no_sensor_but_a_cuff()
        is_between_reports = may_be_quiet and any(map(_is_of_this_round, latest.values()))
        vitals = live_row
        if numbers_only and self.latest and not cuff_only and (self.latest.numbers_source or not live_row):
            vitals = _without_old_values(self.latest, latest) if is_between_reports else None

        def age_s(time: datetime) -> int:
            return round(max((now_us - to_us(time)) / SECOND_US - clock_error_s, 0))

        pressure = self.pressure
        central = self._recent_central() if live_row else None
        this_minute = (now_us // SECOND_US - round(clock_error_s)) // 60
        minutes = range(this_minute + 1 - SPARKLINE_MINUTES, this_minute + 1)
        standby = {"until": to_datetime(self.standby_until_us), "location": self.location}
        return {
            "bed": self.bed,
            "encounter": self.encounter,
            "simulated": self.simulated,
            "vitals": vitals,
            "cuff_only": cuff_only,
            "numbers_only": numbers_only,
            "stale": not (vitals or cuff_only or is_between_reports),
            "age_s": age_s(self.latest.time) if self.latest else None,
            "pressure": pressure and {name: getattr(pressure, name) for name in PRESSURE_FIELDS},
            "pressure_age_s": pressure and age_s(pressure.pressure_time),
            "latest": latest,
            "central": central and {name: getattr(central, name) for name in CENTRAL_FIELDS},
            "central_age_s": central and age_s(central.time),
            "resistance_trend": [self.sparkline.get(minute) for minute in minutes],
            "paused_until": to_datetime(self.paused_until_us) if self.paused_until_us > now_us else None,
            "standby": standby if self.standby_until_us > now_us else None,
            "alerts": alerts,
        }

    def _clock_error_s(self, alerts: Sequence[AlertEvent]) -> float:
        """Return how much of the bed's lag is put down to a slow device clock, and so is left out of ages."""
        if self._lacks_waveforms():
            return 0.0  # a reading is often sent late, and then it really is that old
        if any(alert.kind == Kind.CLOCK_WRONG for alert in alerts):
            return self.lag_s
        return self.usual_lag_s or 0.0

    def _recent_central(self) -> Vitals | None:
        """Return the last row of central values, if it is recent and an arterial line still gives the pressure."""
        if not (self.central and self.latest) or self.latest.pressure_source not in LINE_ROLES:
            return None
        return self.central if self.latest.time_s - self.central.time_s <= CENTRAL_TTL_S else None

    def _lacks_waveforms(self) -> bool:
        """Whether this bed has had only readings, or its waveforms have been retired."""
        if self.retired_all_us:
            return self.waveforms_us <= self.retired_all_us
        return not self.waveforms_us and self.values.has_origin("monitor", "cuff", "hand")

    def _is_numbers_only(self, alerts: Sequence[AlertEvent]) -> bool:
        """Whether the bed is expected to be quiet between its readings. A waveform may be too poor to give a value."""
        return self._lacks_waveforms() and not any(alert.kind in WAVEFORM_FAULTS for alert in alerts)

    def _has_no_sensor_but_a_cuff(self) -> bool:
        """For a bed without waveforms: whether no monitor sends it other numbers."""
        if self.values.has_origin("monitor", since_us=self.retired_all_us):
            return False
        has_cuff = self.values.has_origin("cuff") and self.pressure and self.pressure.pressure_source == "cuff"
        return bool(has_cuff or (self.retired_all_us and not self.values.has_origin("hand")))
