"""The state that follows a patient to another bed."""

from msgspec import Struct
from msgspec.structs import replace

from wardflow.models.alarms.arrest import ArrestAlarm
from wardflow.models.alarms.book import AlertBook, OpenAlert
from wardflow.models.alarms.cuff_schedule import CuffSchedule
from wardflow.models.alarms.kinds import KINDS, is_physiological
from wardflow.models.alarms.pressure import PressureAlarms
from wardflow.models.alarms.signal_loss import SignalAlarms
from wardflow.models.dsp.baseline import Baseline
from wardflow.models.patient import snapshot
from wardflow.models.patient.assessment import Assessor
from wardflow.models.patient.number_watch import NumberWatch
from wardflow.models.patient.risk_watch import RiskWatch
from wardflow.models.prediction.feedback import RESISTANCE, STROKE
from wardflow.models.resistance.radius import LOG_RADIUS
from wardflow.models.resistance.ring import Ring
from wardflow.models.resistance.tracker import ResistanceTracker
from wardflow.models.settings import MonitorSettings

TRANSFER_LOG_RADIUS_SD = 0.025  # how much the artery's radius may change while the patient is being moved
MOVED_PREFIX = "From before the patient was moved: "


class HandoverState(Struct):
    """All that has been learnt about a patient, without anything that belongs to the old bed's sensors."""

    settings: MonitorSettings
    assessor: Assessor
    radius: tuple[float, float] | None  # the log radius and its variance, if the patient had a ring
    alerts: dict[str, OpenAlert]  # the open physiological alerts, by kind
    unseen: list[str] = []  # the ids of high-priority alerts that ended unacknowledged
    is_cuff_only: bool = False

    @classmethod
    def of(cls, settings: MonitorSettings, assessor: Assessor, book: AlertBook, is_cuff_only: bool) -> "HandoverState":
        """Collect the state from the old bed's monitor.

        The new bed's sensors will have other gains. So each ratio that depends on a gain learns a new baseline there,
        scaled to continue from the ratio's current value.
        """
        observer = assessor.observer
        tracker = observer.resistance
        signals = assessor.trends.signals
        amplitude = 1.0
        if tracker.source == "ppg_amplitude":  # convert the resistance ratio back to the amplitude ratio that gave it
            amplitude = signals[RESISTANCE].level ** (-settings.sensors.radius_exponent / 4)
        without_sensors = replace(
            observer,
            channels={},
            under_cuff_s=0,
            resistance=ResistanceTracker(contour=tracker.contour, amplitude=Baseline(scale=amplitude)),
            ring_baseline=Baseline(scale=signals[STROKE].level),
        )
        ring = tracker.ring
        return cls(
            settings=settings,
            assessor=replace(assessor, observer=without_sensors, arrest=ArrestAlarm(), signal_alarms=SignalAlarms()),
            radius=(ring.state.item(LOG_RADIUS), ring.bias_variance + TRANSFER_LOG_RADIUS_SD**2) if ring else None,
            alerts={kind: alert for kind, alert in book.active.items() if is_physiological(kind)},
            unseen=book.unseen,
            is_cuff_only=is_cuff_only,
        )

    def resume(self, fresh: Assessor, book: AlertBook) -> Assessor:
        """Raise the patient's alerts in the new bed's `book`, and return the assessor to use from now on.

        `fresh` has watched the new bed so far. Its channels, its line and any newer readings are kept.
        """
        assessor = self.assessor
        assessor.observer.channels = fresh.observer.channels
        assessor.signal_alarms = fresh.signal_alarms
        if fresh.schedule.newest and assessor.schedule.add(fresh.schedule.newest):
            assessor.pressure_alarms.cuff = fresh.pressure_alarms.cuff
        if fresh.pressure_alarms.line.last_us:
            assessor.pressure_alarms.line = fresh.pressure_alarms.line
        assessor.numbers.keep_newer(fresh.numbers)
        assessor.risk.history.keep_newer(fresh.risk.history)
        assessor.numbers.missing.excuse(book.now_us)
        if self.radius:
            log_radius, variance = self.radius
            ring = Ring(bias_variance=variance)
            ring.state[LOG_RADIUS] = log_radius
            assessor.observer.resistance.ring = ring
        book.unseen += self.unseen
        for kind in KINDS:  # the most serious come first, so that they suppress the others
            if alert := self.alerts.get(kind):
                message = MOVED_PREFIX + alert.message.removeprefix(MOVED_PREFIX)
                book.report(kind, alert.priority, message, alert.evidence, taken_us=alert.measured_us or None)
        return assessor


def without_alerts(handover: bytes) -> bytes:
    """Return a handover without its alerts and readings, but with baselines and limits. Raises SnapshotError."""
    carried = snapshot.load(handover, HandoverState)
    carried.alerts = {}
    carried.unseen = []
    carried.assessor.pressure_alarms = PressureAlarms()
    carried.assessor.schedule = CuffSchedule()
    carried.assessor.numbers = NumberWatch()
    carried.assessor.risk = RiskWatch()
    return snapshot.dump(carried)
