"""Readings, late and repeated messages, staff's actions, admission messages (ADT) and restarts, in any order.

Patients lie in beds, and their monitors send HL7 under their numbers. What ADT and staff say of them may be early, late
or wrong. Every value shows whose it is: a cuff's systolic pressure and a monitor's respiratory rate end in the
patient's number, and only patient 1 has a line.
"""

import os
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import adt, cuff_numbers, observed, obx, pulse_wave, who
from tests.support.shift import is_page, shift_in
from tests.support.wards import SECOND_US
from wardflow.devices import (
    Acknowledge,
    Admit,
    Cuff,
    Discharge,
    Frame,
    Move,
    Numbers,
    Observe,
    Pause,
    Resume,
    Retire,
    SetBaseline,
    SetLimits,
    Standby,
    Swap,
    decode,
    encode,
)
from wardflow.models import Limits, MonitorSettings
from wardflow.models.alarms.book import ACKNOWLEDGED_S, REMINDER_S
from wardflow.models.measurements import PERFUSION_INDEX, RESPIRATORY_RATE, SPO2
from wardflow.models.outputs import to_us
from wardflow.streams.beds.bed_set import BedSet

BEDS = ("a", "b", "c")
PATIENTS = (1, 2, 3, 4)
WITH_LINE = 1
LOW_MMHG = 40
LOW_SPO2 = 70
HIGH_PRIORITY_MMHG = 55  # the limits that are set here are 65 or higher
LINE_DELAY_S = 45  # from a line's falling, or any change in where its values go, to its alert
MAX_LATENESS_S = 15  # how late a timed event may be

beds = st.sampled_from(BEDS)
patients = st.sampled_from(PATIENTS)


def name(bed):
    return f"W-{bed}"


@dataclass
class Reading:
    patient: int
    bed: str
    taken_us: int
    mean_mmhg: int
    diastolic_mmhg: float  # different for each reading, so that it identifies the reading
    encounter: str = ""  # as the gateway named it


@dataclass
class Report:
    """One set of a monitor's numbers."""

    bed: str
    taken_us: int
    perfusion_index: float  # different for each report, so that it identifies the report
    encounter: str = ""


class WardLife(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self._stack = ExitStack()
        self.shift = self._stack.enter_context(shift_in())
        self.gateway = Hl7Gateway()
        self.shift.send_frames = self._send_line
        self.lying = dict(zip(BEDS, PATIENTS, strict=False))  # where they really are
        self.line_mmhg = None
        self.line_since_us = 0  # when the line, or where its values go, last changed
        self.texts = []  # each reading's patient and HL7 message
        self.readings = []
        self.reports = []
        self.observations = []  # each `Observe` that was accepted, with its answer
        self.owners = {}  # the patient that each encounter really is
        self.checked_rows = 0
        self.rows_before = 0
        self.first_rows = {}  # for each admitted encounter, the index in `shift.vitals` at which it was admitted
        self.last_checked = None

    def teardown(self):
        self._stack.close()

    def _hl7(self, text):
        messages = self.gateway.take(text, self.shift.now_us)
        self.shift.take(*messages)
        return messages

    def _from_monitor(self, patient, text):
        values = [each for each in self._hl7(text) if isinstance(each, Frame | Cuff | Numbers)]
        for value in values:
            assert self.owners.setdefault(value.encounter, patient) == patient
        return values

    def _line_bed(self):
        return next((bed for bed, patient in self.lying.items() if patient == WITH_LINE), None)

    def _send_line(self):
        if self.line_mmhg and (bed := self._line_bed()):
            self._from_monitor(WITH_LINE, pulse_wave(self.shift.now_us - SECOND_US, WITH_LINE, bed, self.line_mmhg))

    def _restart_line_delay(self):
        self.line_since_us = self.shift.now_us

    def _act(self, action):
        self.shift.take(action)
        self.shift.wait(1)

    @initialize(by_adt=st.booleans())
    def begin(self, by_adt):
        for bed, patient in self.lying.items() if by_adt else ():
            self._hl7(adt("A01", self.shift.now_us, patient, bed))
        self.shift.wait(10)

    # The patients and their monitors.

    @rule(seconds=st.sampled_from([3, 20, 60, 130, 650]))
    def time_passes(self, seconds):
        self.shift.wait(min(seconds, 130) if self.line_mmhg else seconds)

    @rule(bed=beds, mean_mmhg=st.sampled_from([LOW_MMHG, LOW_MMHG, 60, 90]), age_s=st.sampled_from([0, 0, 40, 400]))
    def a_cuff_measures(self, bed, mean_mmhg, age_s):
        patient = self.lying[bed]
        if patient == WITH_LINE and self.line_mmhg:
            mean_mmhg = self.line_mmhg
        taken_us = self.shift.now_us - age_s * SECOND_US
        reading = Reading(patient, name(bed), taken_us, mean_mmhg, 20 + len(self.readings) / 10)
        values = (120 + patient, reading.diastolic_mmhg, mean_mmhg)
        self.texts.append((patient, cuff_numbers(self.shift.now_us, patient, bed, values, taken_us=taken_us)))
        (cuff,) = self._from_monitor(*self.texts[-1])
        reading.encounter = cuff.encounter
        self.readings.append(reading)
        self.shift.wait(15)

    def _report_numbers(self, bed, spo2_percent, age_s=0):
        patient = self.lying[bed]
        report = Report(name(bed), self.shift.now_us - age_s * SECOND_US, 1 + len(self.reports) / 10)
        values = {SPO2: spo2_percent, RESPIRATORY_RATE: 10 + patient, PERFUSION_INDEX: report.perfusion_index}
        rows = [obx(f"{each.mdc[0]}^MDC", value, taken_us=report.taken_us) for each, value in values.items()]
        self.texts.append((patient, observed(self.shift.now_us, *rows, patient=patient, bed=bed)))
        (numbers,) = self._from_monitor(*self.texts[-1])
        report.encounter = numbers.encounter
        self.reports.append(report)

    @rule(bed=beds, spo2_percent=st.sampled_from([LOW_SPO2, 97]), age_s=st.sampled_from([0, 0, 40, 400]))
    def a_monitor_makes_a_spot_check(self, bed, spo2_percent, age_s):
        self.shift.wait(1)
        if age_s > 60:  # a run of reports that are all equally late is taken to come from a slow clock
            age_s += 61 * sum(report.bed == name(bed) for report in self.reports) % 183
        self._report_numbers(bed, spo2_percent, age_s)
        self.shift.wait(15)

    @rule(bed=beds, spo2_percent=st.sampled_from([LOW_SPO2, 97]))
    def a_monitor_streams_and_a_low_saturation_alarms_whoever_is_admitted(self, bed, spo2_percent):
        for _ in range(5):
            self.shift.wait(28)
            self._report_numbers(bed, spo2_percent)
        self.shift.wait(12)  # for numbers that wait for waveforms
        if spo2_percent == LOW_SPO2:
            assert self._is_announced(self.shift.card(name(bed)))

    @rule(mean_mmhg=st.sampled_from([None, LOW_MMHG + WITH_LINE, 90 + WITH_LINE]))
    def the_line_changes(self, mean_mmhg):
        self.line_mmhg = mean_mmhg
        self.shift.devices = {"line": None} if mean_mmhg else {}
        self._restart_line_delay()
        self.shift.wait(20)

    @rule(first=beds, second=beds)
    def patients_really_change_places(self, first, second):
        self.lying[first], self.lying[second] = self.lying[second], self.lying[first]
        self._restart_line_delay()

    @rule(bed=beds)
    def another_patient_really_arrives(self, bed):
        (self.lying[bed],) = set(PATIENTS) - set(self.lying.values())
        self._restart_line_delay()

    # What happens to messages on their way.

    @precondition(lambda self: self.texts)
    @rule(back=st.integers(1, 5))
    def a_monitor_sends_a_reading_again(self, back):
        self._from_monitor(*self.texts[-min(back, len(self.texts))])

    @rule(back=st.integers(1, 8))
    def the_gateway_sends_a_message_again(self, back):
        sent = [each for each in self.gateway.messages if not isinstance(each, Frame)]
        if sent:
            self.shift.take(sent[-min(back, len(sent))])
            self._restart_line_delay()

    @rule(trigger=st.sampled_from(["A01", "A02", "A03"]), patient=patients, bed=beds)
    def adt_says(self, trigger, patient, bed):
        self._hl7(adt(trigger, self.shift.now_us, patient, bed))
        self._restart_line_delay()
        self.shift.wait(1)

    @rule(first=beds, second=beds)
    def adt_swaps(self, first, second):
        if first != second:
            self._hl7(adt("A17", self.shift.now_us, self.lying[first], second, who(self.lying[second], first)))
            self._restart_line_delay()
            self.shift.wait(1)

    @rule(has_checkpoint=st.booleans())
    def everything_restarts(self, has_checkpoint):
        if has_checkpoint:
            self.shift.ward._journal.checkpoint(self.shift.engine)
        before = self._cards()
        self.gateway.restart()
        self.shift.start()
        assert self._cards() == before

    # Staff.

    @rule(bed=beds, other=beds, what=st.sampled_from(["admit", "discharge", "move", "swap"]))
    def staff_change_a_patient(self, bed, other, what):
        bed, other = name(bed), name(other)
        now_us = self.shift.now_us
        if what == "admit":
            self._act(Admit(bed, f"by staff {now_us}", now_us, by="Kim"))
        elif what == "discharge":
            self._act(Discharge(bed, by="Kim"))
        elif bed != other:
            self._act((Move if what == "move" else Swap)(bed, other, by="Kim"))
        self._restart_line_delay()

    @rule(bed=beds)
    def staff_observe(self, bed):
        temperature_c = 36.1 + len(self.observations) / 20
        action = Observe(name(bed), {"temperature_c": temperature_c}, by="Kim", request=f"round {self.shift.now_us}")
        answer = self.shift.take(action)
        if not answer.refused:
            self.observations.append((action, answer))
        self.shift.wait(15)

    @precondition(lambda self: self.observations)
    @rule(back=st.integers(1, 3))
    def an_observation_is_sent_again(self, back):
        action, _ = self.observations[-min(back, len(self.observations))]
        self._act(action)

    @rule(bed=beds, which=st.integers(0, 7))
    def staff_act(self, bed, which):
        actions = (
            Pause(name(bed), 900),
            Standby(name(bed), 5, "X-ray"),
            Resume(name(bed)),
            Retire(name(bed), "cuff"),
            Retire(name(bed), "monitor"),
            SetLimits(name(bed), Limits(hypotension_mmhg=70)),
            SetBaseline(name(bed)),
            SetBaseline(name(bed), 100),
        )
        self._act(actions[which])
        self._restart_line_delay()

    @rule(bed=beds)
    def staff_acknowledge_everything(self, bed):
        if card := self.shift.card(name(bed)):
            for alert in card["alerts"]:
                is_open = self.shift.engine.beds[alert.bed].has_open_alert(alert.alert_id)  # one may end with another
                assert not (self.shift.take(Acknowledge(alert.bed, alert.alert_id, by="Kim")).refused and is_open)
            for alert in card["unseen_alerts"]:
                self.shift.take(Acknowledge(name(bed), alert.alert_id, by="Kim"))
            unseen = self.shift.board.alerts.is_unseen
            assert not any(unseen(alert.alert_id) for alert in card["unseen_alerts"])

    # What must always hold.

    def _cards(self):
        kept = ("encounter", "alerts", "unseen_alerts", "limits", "standby")
        return {card["bed"]: [card[item] for item in kept] for card in self.shift.board.ward(None)["beds"]}

    def _is_announced(self, card):
        """Whether a high-priority alert on the card has sounded lately, or was acknowledged or paused lately."""
        for alert in (each for each in card["alerts"] if each.priority == "high"):
            events = [event for event in self.shift.alerts if event.alert_id == alert.alert_id]
            if alert.acknowledged_by:
                since = [event for event in events if event.phase == "acknowledge"]
                quiet_s = ACKNOWLEDGED_S["high"]
            else:
                since = [event for event in events if is_page(event) or event.paused_until]
                quiet_s = REMINDER_S
            if self.shift.now_us - to_us(since[-1].time) <= (quiet_s + MAX_LATENESS_S) * SECOND_US:
                return True
        return card["standby"] is not None

    @invariant()
    def a_patient_whose_last_pressure_is_low_is_announced(self):
        """Only pressures count that were measured since the patient was last in no bed at all."""
        cards = [card for card in self.shift.board.ward(None)["beds"] if self.shift.board.patient_in(card["bed"])]
        encounters = [card["encounter"] for card in cards]
        self.first_rows = {each: self.first_rows.get(each, self.rows_before) for each in encounters}
        self.rows_before = len(self.shift.vitals)
        for card in cards:
            rows = self.shift.vitals[self.first_rows[card["encounter"]] :]
            rows = [row for row in rows if row.encounter == card["encounter"] and row.mean_mmhg]
            last = max(reversed(rows), key=lambda row: row.pressure_time, default=None)
            if last and last.pressure_source == "cuff" and last.mean_mmhg < HIGH_PRIORITY_MMHG:
                assert self._is_announced(card) or self._was_displaced(last), card

    def _was_displaced(self, row):
        """Whether the row's bed has noticed that ADT moved another patient in, displacing the row's patient."""
        bed = self.shift.engine.beds[row.bed]
        if bed.displaced_alert and bed.displaced_alert.encounter == row.encounter:
            self.first_rows[row.encounter] = len(self.shift.vitals)
            return bed.displaced_alert.priority == "high"
        return False

    @invariant()
    def a_bed_whose_line_is_low_alarms_whoever_is_admitted_to_it(self):
        has_lasted = self.shift.now_us - self.line_since_us >= LINE_DELAY_S * SECOND_US
        if self.line_mmhg and self.line_mmhg < HIGH_PRIORITY_MMHG and has_lasted and (bed := self._line_bed()):
            assert self._is_announced(self.shift.card(name(bed)))

    @invariant()
    def a_bed_whose_cuff_has_just_read_low_alarms_whoever_is_admitted_to_it(self):
        last = self.readings[-1] if self.readings else None
        is_fresh = last and self.shift.now_us - last.taken_us == 15 * SECOND_US and self.line_since_us < last.taken_us
        if is_fresh and last.mean_mmhg == LOW_MMHG and not self._refusal(last) and last is not self.last_checked:
            self.last_checked = last
            assert self._is_announced(self.shift.card(last.bed))

    @invariant()
    def no_value_is_under_another_encounter(self):
        for row in self.shift.vitals[self.checked_rows :]:
            if row.has_cuff:
                assert self.owners[row.encounter] == row.cuff_systolic_mmhg - 120
            if row.respiratory_rate_per_min:
                assert self.owners[row.encounter] == row.respiratory_rate_per_min - 10
            if row.pressure_source == "radial":
                assert self.owners[row.encounter] == WITH_LINE
        self.checked_rows = len(self.shift.vitals)

    def _refusal(self, reading):
        outcomes = [
            outcome
            for message, _, outcome in self.shift.applied
            if isinstance(message, Cuff) and message.reading.diastolic_mmhg == reading.diastolic_mmhg
        ]
        return next((each.refusal for each in outcomes if each.refusal and "repeat" not in each.refusal.reason), None)

    @invariant()
    def every_reading_is_stored_at_its_time_or_reported(self):
        for reading in self.readings:
            rows = [row for row in self.shift.vitals if row.cuff_diastolic_mmhg == round(reading.diastolic_mmhg, 1)]
            assert len(rows) == len({row.bed for row in rows})
            assert all(abs(to_us(row.cuff_time) - reading.taken_us) <= SECOND_US for row in rows)
            mismatches = [event for event in self.shift.alerts if event.kind == "patient_mismatch"]
            is_reported = any((event.bed, event.encounter) == (reading.bed, reading.encounter) for event in mismatches)
            assert rows or is_reported or self._refusal(reading), reading

    @invariant()
    def all_numbers_are_stored_at_their_time_or_reported(self):
        stored = defaultdict(list)
        for row in self.shift.vitals:
            if row.perfusion_index_percent:
                stored[round(row.perfusion_index_percent, 1)].append(row)
        refused = {
            round(message.reading.values.get("perfusion_index_percent", 0), 1)
            for message, _, outcome in self.shift.applied
            if isinstance(message, Numbers) and outcome.refusal and "repeat" not in outcome.refusal.reason
        }
        mismatched = {(event.bed, event.encounter) for event in self.shift.alerts if event.kind == "patient_mismatch"}
        for report in self.reports:
            key = round(report.perfusion_index, 1)
            rows = stored[key]
            assert len(rows) == len({row.bed for row in rows})
            assert all(abs(to_us(row.measured_at("spo2_percent")) - report.taken_us) <= 3 * SECOND_US for row in rows)
            assert rows or key in refused or (report.bed, report.encounter) in mismatched, report

    @invariant()
    def every_observation_is_stored_once_under_the_patient_who_was_in_its_bed(self):
        rows = [row for row in self.shift.vitals if row.temperature_c]
        assert [row.encounter for row in rows] == [answer.encounter for _, answer in self.observations]

    @invariant()
    def no_monitor_fails_and_no_alert_is_left_hanging(self):
        assert "fault" not in {outcome.refusal.cause for _, _, outcome in self.shift.applied if outcome.refusal}
        for event in self.shift.board._history.open_alerts():
            assert self.shift.engine.beds[event.bed].has_open_alert(event.alert_id), event

    @rule()
    def it_all_replays_identically(self):
        again = BedSet(MonitorSettings())
        for message, sent_us, outcome in self.shift.applied:
            assert again.apply(decode(encode(message)), sent_us)[:2] == outcome[:2]


TestWardLife = WardLife.TestCase
TestWardLife.settings = settings(
    max_examples=int(os.environ.get("WARD_LIFE_EXAMPLES", "120")),
    stateful_step_count=40,
    phases=[Phase.generate],  # shrinking a failure takes over five minutes
)
