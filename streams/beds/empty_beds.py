"""Shows the problems of a device whose bed has no patient, such as a monitor none of whose codes can be read.

Somebody may be lying there unwatched, so staff must see the alert. But nobody is admitted for it, since the bed may as
well be empty: its card goes when the alert ends, and the next values find the bed as they would have without it.
"""

from hashlib import blake2s

from wardflow.devices.messages import Admit, Problem
from wardflow.models import Monitor, MonitorSettings, Output
from wardflow.streams.beds.bed import Bed
from wardflow.streams.beds.intake import CLOCK_TOLERANCE_US, RefusedError

NOBODY_PREFIX = "nobody-"  # begins the encounter of an empty bed's alerts
PATIENT_ADMITTED = "A patient is now being monitored in this bed."


def new_bed(name: str, settings: MonitorSettings, sent_us: int) -> Bed:
    """Make a bed that has never had a patient."""
    # It is dated as empty a moment ago, so that it does not refuse values as a departing patient's.
    return Bed.admit(Admit(name, "nobody", sent_us), settings, sent_us, left_us=sent_us - CLOCK_TOLERANCE_US)


def take_problem(bed: Bed, problem: Problem, settings: MonitorSettings, sent_us: int) -> Output:
    """Raise or renew the problem's alert in an empty bed."""
    if sent_us - bed.left_us < CLOCK_TOLERANCE_US:
        raise RefusedError("the patient has just left this bed")
    if not bed.monitor.encounter.startswith(NOBODY_PREFIX):  # the alert must not be filed under the last patient
        encounter = NOBODY_PREFIX + blake2s(f"{problem.bed}\n{sent_us}".encode(), digest_size=8).hexdigest()
        bed.monitor = Monitor(problem.bed, encounter, sent_us, settings=settings)
        bed.monitor.retire("cuff")  # so that no reading is ever overdue
    bed.message_count += 1  # so that the bed is not forgotten meanwhile
    return bed.apply(problem, sent_us)


def end_problems(bed: Bed) -> Output:
    """End the alerts of an empty bed that is being given a patient."""
    for kind in bed.monitor.open_alerts():
        bed.monitor.end_fault(kind, PATIENT_ADMITTED)
    return bed.monitor.push()
