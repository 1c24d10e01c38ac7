"""The one table of alert kinds. The alarms, the board and delivery all read it."""

from dataclasses import dataclass
from enum import StrEnum, auto

from wardflow.models.outputs import Category


class Kind(StrEnum):
    """The kinds of alert. Each value is the member's name in lower case, as it appears in an alert event."""

    PULSE_LOST = auto()
    HYPOTENSION = auto()
    PRESSURE_DROP = auto()
    PULSE_RATE_LOW = auto()
    PULSE_RATE_HIGH = auto()
    SPO2_LOW = auto()
    RESPIRATORY_RATE_LOW = auto()
    RESPIRATORY_RATE_HIGH = auto()
    HYPERTENSION = auto()
    EARLY_WARNING_SCORE = auto()
    DECOMPENSATION_WARNING = auto()
    SIGNAL_LOST = auto()
    SIGNAL_POOR = auto()
    DEVICE_SILENT = auto()
    MEASUREMENT_LOST = auto()
    CUFF_OVERDUE = auto()
    CUFF_FAILED = auto()
    CUFF_DOUBTFUL = auto()
    PRESSURE_DISAGREEMENT = auto()
    PATIENT_MISMATCH = auto()
    INPUT_UNUSED = auto()
    DEVICE_CONFLICT = auto()
    CLOCK_WRONG = auto()
    MONITOR_FAULT = auto()
    INPUT_LOST = auto()
    DELIVERY_FAILED = auto()
    DELIVERY_REFUSED = auto()


@dataclass(frozen=True, slots=True)
class KindInfo:
    """The description of one kind of alert."""

    category: Category
    title: str  # shown on the board and in pages
    advice: str  # what staff should do first
    measure: str = ""  # the key of the value in the alert's evidence that says how bad things are
    worse_by: float = 0.0  # the signed change in that value that makes an acknowledged alert sound again
    # While one of these alerts is open, this one neither starts nor rises in priority.
    suppressed_by: tuple[Kind, ...] = ()
    is_forecast: bool = False  # whether it warns of a value that has not crossed its limit yet


_TAKE_AGAIN = (
    "Check the patient and measure blood pressure again. With an arterial line, check that its transducer is level."
)
_COUNT_PULSE = "Check the patient, feel their pulse and measure blood pressure."
_CHECK_CUFF = "Check the cuff's size and fit, keep the arm still, and measure again."

KINDS: dict[str, KindInfo] = {
    Kind.PULSE_LOST: KindInfo(
        "physiological",
        "No pulse",
        "Check the patient at once, and call the emergency team if they do not respond. Only then check the sensors.",
    ),
    Kind.HYPOTENSION: KindInfo(
        "physiological",
        "Hypotension",
        _TAKE_AGAIN,
        measure="mean_mmhg",
        worse_by=-5,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.PRESSURE_DROP: KindInfo(
        "physiological",
        "Pressure has dropped",
        _TAKE_AGAIN,
        measure="mean_mmhg",
        worse_by=-5,
        suppressed_by=(Kind.PULSE_LOST, Kind.HYPOTENSION),
    ),
    Kind.PULSE_RATE_LOW: KindInfo(
        "physiological",
        "Slow pulse",
        _COUNT_PULSE,
        measure="pulse_rate_bpm",
        worse_by=-5,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.PULSE_RATE_HIGH: KindInfo(
        "physiological",
        "Fast pulse",
        _COUNT_PULSE,
        measure="pulse_rate_bpm",
        worse_by=15,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.SPO2_LOW: KindInfo(
        "physiological",
        "Low oxygen saturation",
        "Check the patient's airway and breathing, and their oxygen supply. Then check the probe.",
        measure="spo2_percent",
        worse_by=-4,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.RESPIRATORY_RATE_LOW: KindInfo(
        "physiological",
        "Slow breathing",
        "Check that the patient can be roused, count their breaths, and look for recent opioids or sedatives.",
        measure="respiratory_rate_per_min",
        worse_by=-2,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.RESPIRATORY_RATE_HIGH: KindInfo(
        "physiological",
        "Fast breathing",
        "Check the patient, count their breaths and take a full set of observations.",
        measure="respiratory_rate_per_min",
        worse_by=6,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.HYPERTENSION: KindInfo(
        "physiological",
        "High blood pressure",
        _TAKE_AGAIN,
        measure="systolic_mmhg",
        worse_by=20,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.EARLY_WARNING_SCORE: KindInfo(
        "physiological",
        "High NEWS2",
        "Take a full set of observations, and escalate as your hospital's policy says for this score.",
        measure="news2",
        worse_by=2,
        suppressed_by=(Kind.PULSE_LOST,),
    ),
    Kind.DECOMPENSATION_WARNING: KindInfo(
        "physiological",
        "Pressure may fall",
        "Check the patient and take a cuff reading. This is an early warning, so the reading may still be normal.",
        measure="mean_mmhg",
        worse_by=-5,
        suppressed_by=(Kind.PULSE_LOST, Kind.HYPOTENSION),
        is_forecast=True,
    ),
    Kind.SIGNAL_LOST: KindInfo(
        "technical",
        "Signal lost",
        "Check the patient, then refit the sensor or check the arterial line. If it was removed on purpose, retire it.",
    ),
    Kind.SIGNAL_POOR: KindInfo("technical", "Poor signal", "Refit the sensor, or check the arterial line."),
    Kind.DEVICE_SILENT: KindInfo(
        "technical",
        "No data from bed",
        "The patient is not being monitored. Check the device's power and cable. If the bed is empty, discharge it.",
    ),
    Kind.MEASUREMENT_LOST: KindInfo(
        "technical",
        "A vital sign has stopped coming",
        "Check that sensor on the bedside monitor. If it was removed on purpose, retire the monitor's missing numbers.",
    ),
    Kind.CUFF_OVERDUE: KindInfo(
        "technical",
        "Cuff reading overdue",
        "Take a cuff reading, and check that the cuff is still cycling. If its interval has changed, set the new one.",
    ),
    Kind.CUFF_FAILED: KindInfo("technical", "Cuff reading failed", _CHECK_CUFF),
    Kind.CUFF_DOUBTFUL: KindInfo("technical", "Cuff reading in doubt", _CHECK_CUFF),
    Kind.PRESSURE_DISAGREEMENT: KindInfo(
        "technical",
        "Cuff and arterial line disagree",
        "Check the patient. Level, zero and flush the arterial line, and then take another cuff reading.",
    ),
    Kind.PATIENT_MISMATCH: KindInfo(
        "technical",
        "Check who is in this bed",
        "Check who is in the bed. Then correct the patient's details on the bedside monitor, or correct the admission.",
    ),
    Kind.INPUT_UNUSED: KindInfo(
        "technical",
        "Some data is missing",
        "Watch the bedside monitor, because some of its data cannot be used here. Tell an engineer.",
    ),
    Kind.DEVICE_CONFLICT: KindInfo(
        "technical",
        "Two devices for one bed",
        "Find out which device is on this patient. The other is set to the wrong bed, so tell an engineer.",
    ),
    Kind.CLOCK_WRONG: KindInfo(
        "technical", "Device's clock is wrong", "Ask an engineer to correct the device's clock."
    ),
    Kind.MONITOR_FAULT: KindInfo(
        "technical",
        "Monitoring fault",
        "Check the patient, and that their baseline and alarm limits are still right. Tell an engineer.",
    ),
    Kind.INPUT_LOST: KindInfo(
        "technical",
        "Data was lost",
        "Check that the named beds show the right patients, limits and cuff readings. Tell an engineer.",
    ),
    Kind.DELIVERY_FAILED: KindInfo(
        "technical",
        "Alerts are not being delivered",
        "Watch this board, because the named pager or system is receiving nothing. Tell an engineer.",
    ),
    Kind.DELIVERY_REFUSED: KindInfo(
        "technical",
        "A message was not delivered",
        "The named pager or system refused a message. Ask an engineer to fix the cause and send it again.",
    ),
}


def about(kind: str) -> KindInfo:
    """Look up a kind of alert. One that is not in the table, such as a later release's, is treated as technical."""
    return KINDS.get(kind) or KindInfo("technical", kind.replace("_", " ").capitalize(), "")


def is_physiological(kind: str) -> bool:
    return about(kind).category == "physiological"
