"""Adds up NEWS2 from the values that are current, and raises `early_warning_score` once in each episode."""

from typing import NamedTuple

from msgspec import Struct, field

from wardflow.models.alarms.book import AlertBook
from wardflow.models.alarms.kinds import Kind
from wardflow.models.alarms.limit import SPOT_CHECK_S, Delays, Finding, LimitTimers
from wardflow.models.inputs import SECOND_US
from wardflow.models.numbers import news2
from wardflow.models.numbers.current import CurrentValues
from wardflow.models.numbers.latest import MAX_STREAM_INTERVAL_S
from wardflow.models.outputs import Evidence, Priority
from wardflow.models.settings import Limits

KIND = Kind.EARLY_WARNING_SCORE
EMERGENCY_POINTS = 2  # the chart's emergency score of 7 is this far above its urgent score of 5
# The limit lies one under the score that alerts. The chart was made for observations some hours apart, and a score that
# is added up every minute comes and goes, so an episode takes long to end.
DELAYS = Delays(
    onset_s=570, severe_by=1 + EMERGENCY_POINTS, severe_onset_s=150, recovered_by=2, recovery_s=870, borderline_s=3570
)


class Score(NamedTuple):
    """NEWS2 at one moment."""

    points: dict[str, int]  # of each row that has a current value
    spot_total: int  # of the rows whose values are spot checks
    has_stream: bool
    newest_spot_us: int

    @property
    def total(self) -> int:
        return sum(self.points.values())

    @property
    def missing(self) -> list[str]:
        return [row for row in news2.ROWS if row not in self.points]


def score_of(current: CurrentValues, now_us: int, spo2_scale: int) -> Score:
    """Score the values that are current."""
    values = {}
    spot_times_us = {}
    for row in news2.ROWS:
        if (value := current.from_waveform(row, now_us)) is not None:
            values[row] = value
        elif latest := current.number(row, now_us):
            values[row] = latest.value
            if latest.is_spot_check_at(now_us):
                spot_times_us[row] = latest.time_us
    points = news2.points_by_row(values, spo2_scale)
    return Score(
        points,
        spot_total=sum(points.get(row, 0) for row in spot_times_us),
        has_stream=len(spot_times_us) < len(values),
        newest_spot_us=max(spot_times_us.values(), default=0),
    )


def _message(score: Score) -> str:
    scoring = sorted((row for row, points in score.points.items() if points), key=lambda row: -score.points[row])
    message = f"NEWS2 is {'at least ' if score.missing else ''}{score.total}"
    if scoring:
        message += ", with " + ", ".join(f"{score.points[row]} for {news2.label(row)}" for row in scoring)
    if score.missing:
        message += f". Not scored: {', '.join(map(news2.label, score.missing))}"
    return f"{message}."


class EarlyWarningAlarm(Struct):
    """The timers that turn the scores into an alert."""

    timers: LimitTimers = field(default_factory=LimitTimers)
    scored_us: int = 0  # when the last score was judged
    last_points: dict[str, int] = {}  # of each row, even if its value has expired since

    def check(self, book: AlertBook, score: Score, now_us: int, limits: Limits, by_hand: bool = False) -> None:
        """Judge a score, and start, update or end the alert. With `by_hand`, a person has just observed the patient."""
        step_s = SPOT_CHECK_S
        if score.has_stream:
            step_s = (now_us - self.scored_us) / SECOND_US
            if step_s > MAX_STREAM_INTERVAL_S:  # nothing is known of that time
                self.timers.note_unknown(step_s)
                step_s = 1.0
        self.scored_us = now_us
        self.last_points |= score.points
        limit = limits.early_warning_score - 1
        is_open = KIND in book.active
        if score.total <= limit:
            if not is_open and not self.timers.beyond_s:
                return
            if is_open and sum(self.last_points.values()) > limit:
                return  # the score has fallen only because values are missing, and they are not taken as normal

        settled = score.total if by_hand else score.spot_total  # no later value will confirm these points
        if settled > limit:
            self.timers.beyond_s = float(DELAYS.onset_s)
        if settled > limit + EMERGENCY_POINTS:
            self.timers.severe_s = float(DELAYS.severe_onset_s)
        finding = self.timers.note(score.total - limit, step_s, DELAYS)
        if is_open or finding in (Finding.BEYOND, Finding.SEVERE):
            _announce(book, finding, score, step_s, limits)


def _announce(book: AlertBook, finding: Finding, score: Score, step_s: float, limits: Limits) -> None:
    evidence: Evidence = {"news2": score.total, "limit": limits.early_warning_score}
    if score.missing:
        evidence["news2_missing"] = " ".join(score.missing)
    priority: Priority = "high" if finding is Finding.SEVERE else "medium"
    if finding is Finding.RECOVERED:
        book.end(KIND, _message(score), evidence)
    elif finding is Finding.RECOVERING:
        book.refresh(KIND, f"{_message(score)} The alert will end once the score has stayed low.", evidence)
    elif score.has_stream:
        book.report(KIND, priority, _message(score), evidence, step_s=step_s)
    else:
        book.report(KIND, priority, _message(score), evidence, taken_us=score.newest_spot_us)
