"""One patient's monitor: waveforms and readings in, vitals and alerts out. It has no I/O and no clock."""

import warnings
from bisect import insort
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Self

from wardflow.models.alarms.book import LEFT_THE_BED, AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.dsp.grid import Grid
from wardflow.models.inputs import (
    LABELS,
    LINE_ROLES,
    NEVER_US,
    PULSE_ROLES,
    SECOND_US,
    CuffReading,
    NumberReading,
    Reading,
    Retirable,
    Waveform,
    check_time,
    cuff_reading_in,
    format_duration,
)
from wardflow.models.numbers.current import CUFF_NAMES
from wardflow.models.outputs import AlertEvent, Output, Priority
from wardflow.models.patient import rows, snapshot
from wardflow.models.patient.absence import RetiredChannel, Standby
from wardflow.models.patient.handover import HandoverState
from wardflow.models.patient.state import MonitorState
from wardflow.models.pulse.channel import Channel
from wardflow.models.settings import Limits, MonitorSettings, check_baseline, check_radius

MAX_READING_AGE_S = 24 * 3600
MAX_WAVEFORM_LAG_S = 10  # a live cuff reading does not wait for waveforms that are further behind than this
FAULT_TTL_S = 120  # a technical fault ends when it has not been reported for this long
MAX_WAITING_READINGS = 200
MAX_WAITING_NUMBERS = 1000  # from half as many on, the oldest no longer waits for the waveforms
MAX_ROW_LEAD_S = 2  # numbers that come faster than one a second wait, so that their rows do not run ahead of the time
MAX_TICK_DELAY_S = 15  # a timer is dated when it fell due, unless the tick comes later than this
MAX_BEFORE_START_US = 3600 * SECOND_US  # samples this long before the start must be on another clock
BEFORE_START = (
    "Samples from long before the monitor's start_us were ignored. A Recording's waveforms count time from 0: "
    "use monitor_recording(), or take the frames from Recording.timeline(bed, start_us)."
)
USED_ROLES = (*PULSE_ROLES, "perfusion_index", "cuff")

_time_of = attrgetter("time_us")


def _split(reading: Reading) -> tuple[CuffReading | None, NumberReading | None]:
    """Return the cuff reading that a reading holds, and the reading again if it holds anything else."""
    if isinstance(reading, CuffReading):
        return reading, None
    cuff = cuff_reading_in(reading.time_us, reading.values)
    has_observations = reading.by_hand or reading.on_oxygen is not None or reading.consciousness is not None
    is_cuff_alone = cuff is not None and not has_observations and all(name in CUFF_NAMES for name in reading.values)
    return cuff, None if is_cuff_alone else reading


class Monitor:
    """Turns one patient's waveforms, cuff readings and numbers into vitals and alerts.

    Give it samples with `push` and cuff readings and numbers with `add_reading`. Each call returns the vitals and
    alert events that it produced. The methods are those of Wang 2020; the manual's page on the models lists the
    departures from it.

    A monitor does no I/O and reads no clock. It takes the time from its input, so a replay gives the same output. While
    no samples arrive, as between readings, call `tick` at `due_us` so that its timers run.

    The output does not depend on how the samples are split into calls, on two conditions. Each call must hold all of a
    device's channels, and a reading must be given before the samples that follow it.

    All times whose names end in `_us` are microseconds since 1970, in UTC.

    Args:
        bed: The bed's name, which is copied to every output.
        encounter: The id of the patient's stay, which is copied to every output.
        start_us: When monitoring starts. `time_s` counts from here, and earlier samples are ignored.
        settings: The sensors, limits and methods. None gives the defaults.
        simulated: Whether to mark every output as simulated.

    Raises:
        ValueError: `start_us` is not between the years 1970 and 3000.

    Example:
        Twenty seconds of an arterial line, at 75 beats a minute and a mean pressure of 50 mmHg:

        >>> import numpy as np
        >>> from wardflow.models import Monitor, Waveform
        >>> time_s = np.arange(2000) / 100
        >>> pressure_mmhg = 50 + 15 * np.sin(2 * np.pi * 1.25 * time_s)
        >>> monitor = Monitor("bed 4", "stay-1", start_us=0)
        >>> vitals, alerts = monitor.push(Waveform("radial", 0, 100, pressure_mmhg))
        >>> len(vitals), vitals[-1].pulse_rate_bpm, vitals[-1].mean_mmhg
        (20, 75.0, 50.0)
        >>> [(event.kind, event.priority) for event in alerts]
        [('hypotension', 'high')]
    """

    def __init__(
        self,
        bed: str,
        encounter: str,
        start_us: int,
        *,
        settings: MonitorSettings | None = None,
        simulated: bool = False,
    ) -> None:
        check_time(start_us)
        book = AlertBook(bed, encounter, start_us, simulated)
        self._state = MonitorState(settings or MonitorSettings(), Grid(start_us), book)
        if self.limits.cuff_interval_minutes:
            self._state.assessor.schedule.wait_from_us = start_us

    @property
    def encounter(self) -> str:
        """The id of the patient's stay."""
        return self._state.book.encounter

    @property
    def reported_us(self) -> int:
        """The time of the last row of vitals. Samples from before this time are too late to be used."""
        return self._state.reported_us

    @property
    def paused_until_us(self) -> int:
        """When the pause of the alerts should end, or 0 if there is none. The caller must end it, with `pause`."""
        return self._state.book.paused_until_us

    @property
    def limits(self) -> Limits:
        """This patient's current alarm limits."""
        return self._state.settings.limits

    @property
    def is_in_standby(self) -> bool:
        """Whether the patient is in standby, during which no alert is raised."""
        return self._state.standby is not None

    @property
    def is_cuff_only(self) -> bool:
        """Whether no waveforms are expected: there have been only readings, or every pulse sensor is retired."""
        return self._state.is_cuff_only

    @property
    def due_us(self) -> int:
        """When `tick` next has something to do, such as a reminder, an overdue reading or the end of a standby.

        If nothing is scheduled, this is a time far in the future.
        """
        state = self._state
        has_delayed_numbers = state.numbers and not self._are_waveforms_coming
        return min(state.timers_due_us, self.reported_us if has_delayed_numbers else NEVER_US)

    @property
    def _are_waveforms_coming(self) -> bool:
        state = self._state
        return state.expects_waveforms and Kind.DEVICE_SILENT not in state.book.active and not state.standby

    def set_time(self, now_us: int) -> None:
        """Advance the time at which the next alert events are dated, without running any timer.

        The next row of vitals sets the time to that of the samples again.

        Args:
            now_us: The current time. A time earlier than the monitor's own is ignored.
        """
        self._state.set_time(now_us)

    def tick(self, now_us: int) -> Output:
        """Advance the time, and run every timer that has fallen due.

        Args:
            now_us: The current time.

        Returns:
            Alert events, such as reminders or `cuff_overdue`, and the rows of any numbers that had to wait for one.
        """
        state = self._state
        vitals, alerts = Output([], [])
        if state.numbers and not self._are_waveforms_coming:
            vitals, alerts = rows.report_readings(state, (now_us - state.grid.origin_us) // SECOND_US + 1)
        is_prompt = now_us - state.timers_due_us <= MAX_TICK_DELAY_S * SECOND_US
        if is_prompt and not state.expects_waveforms:
            state.run_each_timer(now_us)  # so that the events have the same times as they would in a recording
        state.run_timers(now_us)
        return Output(vitals, alerts + state.book.collect())

    def push(self, *waveforms: Waveform) -> Output:
        """Process the next samples of one or more channels.

        A second is complete once every channel has covered it. A channel that lags the others by more than three
        seconds is not waited for.

        Args:
            *waveforms: The new samples, with all of a device's channels in one call. Samples that were already given
                are skipped. The roles `cuff_leg` and `excitation` are ignored.

        Returns:
            The vitals and alert events of every second that these samples complete.
        """
        grid = self._state.grid
        for waveform in waveforms:
            if waveform.role in USED_ROLES:
                grid.add(waveform)
        if not grid.tracks and any(grid.origin_us - each.start_us > MAX_BEFORE_START_US for each in waveforms):
            warnings.warn(BEFORE_START, RuntimeWarning, stacklevel=2)
        return rows.report_until(self._state, grid.ready_s())

    def objection_to(self, reading: CuffReading | NumberReading) -> str | None:
        """Check a reading without adding it.

        Args:
            reading: The reading to check.

        Returns:
            The reason why `add_reading` would refuse the reading, or None if it would accept it.
        """
        state = self._state
        age_s = (self.reported_us - reading.time_us) / SECOND_US
        if age_s > MAX_READING_AGE_S:
            age, limit = format_duration(age_s), format_duration(MAX_READING_AGE_S)
            what = "cuff reading" if isinstance(reading, CuffReading) else "reading"
            return f"the {what} is {age} old, and the limit is {limit}"
        cuff, numbers = _split(reading)
        if cuff and len(state.readings) >= MAX_WAITING_READINGS:
            return (
                f"{MAX_WAITING_READINGS} cuff readings are already waiting for later waveforms; check the cuff's clock"
            )
        if numbers and len(state.numbers) >= MAX_WAITING_NUMBERS:
            return f"{MAX_WAITING_NUMBERS} sets of numbers are already waiting for their rows; check the device's clock"
        return None

    def add_reading(self, reading: CuffReading | NumberReading, received_us: int | None = None) -> Output:
        """Add a cuff reading, or numbers from a monitor or by hand.

        If waveforms are arriving, the reading is queued until they reach its time, and a later `push` reports it.
        Otherwise it is reported at once, in one row. There is at most one row a second, so numbers that come faster
        share rows, and may wait for the next call.

        Args:
            reading: The reading, dated when it was taken.
            received_us: When a live reading arrived; omit it for a recording. With it, the alerts from a late reading
                are dated at its arrival, and the reading does not wait for waveforms that lag by over 10 s.

        Returns:
            The vitals and alert events up to the reading. Both are empty if the reading was queued.

        Raises:
            ValueError: The reading is over 24 hours older than the last vitals, or too many are already queued (200
                cuff readings, or 1,000 sets of numbers).

        Example:
            >>> from wardflow.models import Monitor, NumberReading
            >>> monitor = Monitor("bed 4", "stay-1", start_us=0)
            >>> (row,), alerts = monitor.add_reading(NumberReading(60_000_000, {"spo2_percent": 86}))
            >>> row.time_s, row.spo2_percent, row.news2, [event.kind for event in alerts]
            (60, 86.0, 3, ['spo2_low'])
        """
        state = self._state
        if problem := self.objection_to(reading):
            raise ValueError(problem)
        cuff, numbers = _split(reading)
        if cuff:
            insort(state.readings, cuff, key=_time_of)
        if numbers:
            insort(state.numbers, numbers, key=_time_of)
        state.has_readings_alone = not state.grid.tracks
        if self._are_waveforms_coming:
            return self._wait_for_waveforms(reading, received_us)
        if cuff is None and 0 < state.grid.closed_s - max(state.due_s(reading), 1) <= MAX_ROW_LEAD_S:
            return Output([], [])

        if received_us is None:
            return self._flush(max(state.due_s(reading), state.grid.closed_s + 1))
        now_s = (max(reading.time_us, received_us) - state.grid.origin_us) // SECOND_US + MAX_ROW_LEAD_S
        if received_us - reading.time_us <= rows.MAX_PROMPT_DELAY_S * SECOND_US:
            return self._flush(now_s)
        # The reading is late. Its row goes where it was taken, but its alerts are dated when it arrived.
        state.book.received_us = received_us
        try:
            vitals, alerts = self._flush(now_s)
        finally:
            state.book.received_us = 0
        later = self.tick(received_us)
        return Output(vitals + later.vitals, alerts + later.alerts)

    def _wait_for_waveforms(self, reading: Reading, received_us: int | None) -> Output:
        """Leave a queued reading for the waveforms to reach, unless they are too far behind."""
        state = self._state
        if received_us is not None and reading.time_us - self.reported_us > MAX_WAVEFORM_LAG_S * SECOND_US:
            state.no_wait_until_us = max(state.no_wait_until_us, reading.time_us)
        if len(state.numbers) > MAX_WAITING_NUMBERS // 2:
            return rows.report_until(state, state.due_s(state.numbers[0]))
        return Output([], [])

    def flush(self) -> Output:
        """Process everything that has arrived, without waiting for channels that lag. Call it when a recording ends.

        Returns:
            The remaining vitals and alert events, including those of queued readings.
        """
        return self._flush(numbers_until_s=NEVER_US)

    def _flush(self, numbers_until_s: int) -> Output:
        state = self._state
        vitals, alerts = rows.report_until(state, state.grid.ready_s(timeout_cells=0))
        rows.read_cuff(state, state.cuff.finish())
        state.no_wait_until_us = 0
        later = rows.report_readings(state, numbers_until_s)
        return Output(vitals + later.vitals, alerts + later.alerts + state.book.collect())

    def mark_silent(self, silent_s: float) -> Output:
        """Raise `device_silent`, because the patient's devices have stopped sending. The next samples end the alert.

        Args:
            silent_s: For how many seconds nothing has arrived.

        Returns:
            The output of `flush`, followed by the alert's event.
        """
        grid = self._state.grid
        last_sample_s = max(grid.closed_s, grid.ready_s(timeout_cells=0))  # waiting readings may give later rows
        vitals, alerts = self.flush()
        book = self._state.book
        book.now_s = max(book.now_s, last_sample_s + float(silent_s))
        message = f"Nothing has arrived from this bed for {silent_s:.0f} s or more. The patient is not being monitored."
        reports = self._state.assessor.numbers.missing.reports
        if reports.is_stream and self._state.grid.tracks:
            message = f"No waveforms have arrived from this bed for {silent_s:.0f} s or more. Only numbers are watched."
        book.report(Kind.DEVICE_SILENT, "medium", message, {"silent_s": silent_s}, urgent=True)
        return Output(vitals, alerts + book.collect())

    def excuse_gap(self, until_us: int) -> None:
        """Raise no alert for a gap in all channels and numbers whose cause is known, such as a restart.

        Args:
            until_us: The end of the gap. Seconds without any samples count as a fault again after this time.
        """
        self._state.assessor.gap_excused_until_us = until_us
        self._state.assessor.numbers.missing.excuse(until_us)

    def report_fault(
        self, kind: str, priority: Priority, message: str, *, lasting: bool = False, ttl_s: int = FAULT_TTL_S
    ) -> None:
        """Raise or update a technical alert for a fault that the caller has found. The next output holds its event.

        During a standby, the call does nothing.

        Args:
            kind: The alert's kind, such as `clock_wrong`.
            priority: `low`, `medium` or `high`.
            message: Text for the staff.
            lasting: If true, the alert stays open until `end_fault`. Otherwise it ends when it has not been reported
                for `ttl_s`.
            ttl_s: That time, in seconds. Give more than the usual two minutes for a device that seldom reports.
        """
        state = self._state
        if state.standby:
            return
        is_already_lasting = kind in state.book.active and kind not in state.faults
        state.book.report(kind, priority, message, {}, cause=message if lasting else "")
        if lasting or is_already_lasting:
            state.faults.pop(kind, None)
        else:
            state.faults[str(kind)] = max(int(state.book.now_s) + ttl_s, state.faults.get(kind, 0))

    def end_fault(self, kind: str, message: str) -> None:
        """End a technical alert, if it is open. The next output holds its event.

        Args:
            kind: The alert's kind.
            message: Text for the staff that says why the alert has ended.
        """
        self._state.end_fault(kind, message)

    def open_alerts(self) -> dict[str, str]:
        """List the alerts that have started and not yet ended.

        Returns:
            The id of each open alert, by its kind.
        """
        return {kind: alert.alert_id for kind, alert in self._state.book.active.items()}

    def adopt_alerts(self, events: Sequence[AlertEvent]) -> None:
        """Replace the open alerts with ones that were already published, so that they continue under the same ids.

        Use it after a recovery in which the monitor's alerts may differ from those that staff have seen. A condition
        that holds, and has no alert among `events`, raises a new alert.

        Args:
            events: All events so far of each alert that is still open, oldest first.
        """
        if self._state.book.adopt(events):
            self._state.assessor.signal_alarms.needs_resync = True

    def restart(self) -> Output:
        """Recover after one of the monitor's methods has raised an unexpected exception.

        The filters and trends start again. Open alerts, limits, the pressure baseline, a standby and retired sensors
        are kept.

        Returns:
            The pending alert events, with a high-priority `monitor_fault` unless the patient is in standby.
        """
        old = self._state
        grid = Grid(old.grid.origin_us, old.grid.closed_s)
        self._state = MonitorState(old.settings, grid, old.book, faults=old.faults, standby=old.standby)
        self._state.retired = {role: RetiredChannel(Channel(is_line=role in LINE_ROLES)) for role in old.retired}
        self._state.assessor.carry_over(old.assessor, old.book)
        message = (
            "The monitoring software for this bed failed and has restarted. "
            "It has lost the patient's trends, so check the patient."
        )
        self.report_fault(Kind.MONITOR_FAULT, "high", message)
        return Output([], old.book.collect())

    def set_limits(self, limits: Limits) -> None:
        """Change this patient's alarm limits.

        An open alert whose new limit is not crossed ends after its usual recovery time.

        Args:
            limits: The limits, which replace all of the current ones.
        """
        if limits.cuff_interval_minutes and limits.cuff_interval_minutes != self.limits.cuff_interval_minutes:
            schedule = self._state.assessor.schedule
            schedule.retired = False
            if schedule.newest is None:  # the wait for the first reading starts now
                schedule.wait_from_us = self._state.book.now_us
        self._state.settings = replace(self._state.settings, limits=limits)

    def set_baseline(self, mean_mmhg: float) -> None:
        """Set the mean pressure from which a drop is measured, for example for a patient who arrived hypertensive.

        Args:
            mean_mmhg: The patient's normal mean pressure. It replaces the baseline that the monitor has learnt.

        Raises:
            ValueError: The pressure is outside 50 to 160 mmHg.
        """
        check_baseline(mean_mmhg)
        self._state.assessor.staff_baseline_mmhg = float(mean_mmhg)

    def set_radius(self, radius_mm: float) -> None:
        """Set the radius of the finger's artery at baseline, so that vitals give radius and resistance in units.

        Args:
            radius_mm: The radius, as measured by ultrasound for example.

        Raises:
            ValueError: The radius is outside 0.1 to 15 mm.
        """
        check_radius(radius_mm)
        self._state.assessor.baseline_radius_mm = float(radius_mm)

    def reset_baseline(self) -> Output:
        """Forget every baseline, including those that staff have set, and learn new ones from what comes next.

        Returns:
            The end of `pressure_drop` and `decompensation_warning`, if open, since they relied on the old baselines.
        """
        self._state.assessor.relearn()
        for kind in (Kind.DECOMPENSATION_WARNING, Kind.PRESSURE_DROP):
            self._state.book.end(kind, "The baseline has been reset.")
        return Output([], self._state.book.collect())

    def acknowledge(self, alert_id: str, by: str, at_us: int) -> Output:
        """Record that someone has seen an alert, which silences it for a while.

        The alert sounds again if the patient gets worse, or after 10 minutes at high priority, 30 minutes at medium and
        4 hours at low.

        Args:
            alert_id: The id of an open alert, or of a high-priority alert that ended without being acknowledged.
            by: The name of the person who acknowledges it.
            at_us: When they did so.

        Returns:
            An `acknowledge` event, unless the alert has ended or is already acknowledged.

        Raises:
            KeyError: There is no such alert.
        """
        if not self._state.book.acknowledge(alert_id, by, at_us):
            raise KeyError(alert_id)
        return Output([], self._state.book.collect())

    def pause(self, until_us: int, at_us: int) -> Output:
        """Pause this patient's alerts until `until_us`, or end the pause if it is 0.

        Urgent alerts still sound: a high-priority physiological alert, `device_silent`, the loss of every pulse signal,
        and a very low cuff reading that a line contradicts. One that is already open is silenced for two minutes only.

        The pause does not end by itself. At `paused_until_us`, call this method again with 0.

        Args:
            until_us: When the pause should end, or 0 to end it now.
            at_us: When staff asked for the change.

        Returns:
            An `update` event for each open alert that is affected.
        """
        self._state.book.pause(until_us, at_us)
        return Output([], self._state.book.collect())

    def standby(self, until_us: int) -> Output:
        """End every alert and raise no more, while the patient is away or their sensors are off.

        The standby ends early when the patient is back: a pulse has been absent and has then returned for 30 s, a
        monitor's pulse or saturation has stopped and come again, or a cuff reading or a spot check is taken ten minutes
        or more into the standby.

        Args:
            until_us: When the standby ends at the latest.

        Returns:
            An `end` event for each open alert.
        """
        state = self._state
        if state.standby:
            state.standby.began_us = state.book.now_us
            state.standby.until_us = until_us
        else:
            state.standby = Standby(state.book.now_us, until_us)
        state.faults.clear()
        state.book.end_all("The patient is in standby.")
        state.book.in_standby = True
        return Output([], state.book.collect())

    def resume(self) -> Output:
        """End a standby now.

        Returns:
            The alert events that are due at once, such as `hypotension` if the last cuff reading was low.
        """
        self._state.resume()
        return self.tick(self._state.book.now_us)

    def retire(self, role: Retirable) -> Output:
        """Stop watching a sensor that staff are removing on purpose. It is watched again once it is back in use.

        Args:
            role: The sensor: `ppg`, `pvdf`, `radial`, `femoral` or `cuff`. With `monitor`, each number that has
                stopped coming is no longer expected.

        Returns:
            The end of the alerts that depended on the sensor, and any alert that its removal raises.

        Raises:
            ValueError: The patient has no such sensor.
        """
        state = self._state
        if role == "monitor":
            state.retire_numbers("Staff have retired the numbers that had stopped, so those are no longer monitored.")
            return Output([], state.book.collect())
        message = f"Staff have retired the {LABELS[role]}, so it is no longer monitored."
        if role == "cuff":
            state.assessor.schedule.retired = True
            for kind in (Kind.CUFF_OVERDUE, Kind.CUFF_FAILED, Kind.CUFF_DOUBTFUL, Kind.PRESSURE_DISAGREEMENT):
                self.end_fault(kind, message)
        elif role not in PULSE_ROLES or role not in state.grid.tracks:
            raise ValueError(f"this patient has no {LABELS[role]} that could be retired")
        elif role not in state.retired:
            state.retire_channel(role, message)
        return Output([], state.book.collect())

    def discharge(self) -> Output:
        """End the monitoring of this patient in this bed.

        Returns:
            The output of `flush`, followed by an `end` event for each open alert.
        """
        vitals, alerts = self.flush()
        self._state.book.end_all(LEFT_THE_BED)
        return Output(vitals, alerts + self._state.book.collect())

    def handover(self) -> bytes:
        """Export what should follow the patient to another bed. Call it before `discharge`, which ends the alerts.

        Returns:
            The baselines, limits, trends and physiological alerts, for `take_over` on the next bed's monitor.
        """
        state = self._state
        return snapshot.dump(HandoverState.of(state.settings, state.assessor, state.book, self.is_cuff_only))

    def take_over(self, handover: bytes) -> Output:
        """Continue with the baselines, limits, trends and physiological alerts from the patient's previous bed.

        Args:
            handover: The result of `handover` on the previous bed's monitor.

        Returns:
            The events that raise the patient's alerts again in this bed.

        Raises:
            SnapshotError: The bytes are damaged, or are not a handover that this release can read.
        """
        state = self._state
        carried = snapshot.load(handover, HandoverState)
        state.settings = carried.settings
        state.assessor = carried.resume(state.assessor, state.book)
        # A low cuff reading that a line contradicted counts now, because the line may not have come with the patient.
        state.assessor.pressure_alarms.accept_disputed_reading(state.book.now_us)
        state.has_readings_alone |= carried.is_cuff_only
        state.assessor.review(state.book, self.limits)
        return Output([], state.book.collect())

    def snapshot(self) -> bytes:
        """Save the monitor's whole state.

        Returns:
            Bytes from which `restore` makes a monitor that continues exactly as this one would.
        """
        return snapshot.dump(self._state)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Rebuild a monitor from a snapshot.

        Args:
            data: The result of `snapshot`.

        Returns:
            A monitor in the state that was saved.

        Raises:
            SnapshotError: The bytes are damaged, or are not a snapshot that this release can read.

        Example:
            >>> from wardflow.models import Monitor
            >>> saved = Monitor("bed 4", "stay-1", start_us=0).snapshot()
            >>> Monitor.restore(saved).encounter
            'stay-1'
        """
        monitor = cls.__new__(cls)
        monitor._state = snapshot.load(data, MonitorState)
        return monitor
