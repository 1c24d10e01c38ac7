"""The one table of measurements. Inputs, alarms, storage, the board and every destination read it.

A measurement's name is also its column in `Vitals`. The manual's page on extending shows how to add one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from wardflow.models.units import BEATS, BREATHS, CELSIUS, MMHG, PERCENT, SCORE, Unit

Consciousness: TypeAlias = Literal["alert", "confused", "voice", "pain", "unresponsive"]
CONSCIOUSNESS_LEVELS: tuple[Consciousness, ...] = get_args(Consciousness)
OBSERVATIONS = ("on_oxygen", "consciousness")  # the columns of `Vitals` that staff observe, and that are not numbers

HOUR_S = 3600
ROUND_TTL_S = 5 * HOUR_S  # a little longer than the four hours between a ward's usual rounds


@dataclass(frozen=True, slots=True)
class Measurement:
    """The description of one kind of number."""

    name: str
    label: str  # for use inside a sentence
    short_label: str  # for a bed's card
    unit: Unit
    lowest: float  # a value outside `lowest` to `highest` is impossible, and is refused
    highest: float
    decimals: int = 0  # how many are shown to people; storage keeps one more
    # How long a value is current at most. It expires sooner if it usually comes more often: see numbers/latest.py.
    ttl_s: int = ROUND_TTL_S
    # Codes of IEEE 11073-10101 (MDC) and of LOINC, each written "code^name". Every code is read, and the first is sent.
    # If a message has several of a measurement's codes, the earliest in this list is used.
    mdc: tuple[str, ...] = ()
    loinc: tuple[str, ...] = ()
    # What files and devices call it, in lower case and without punctuation. The best comes first.
    aliases: str = ""
    is_often_held: bool = False  # whether monitors often take it once, and then put that value in every message
    is_input: bool = True  # false for a number that only wardflow computes

    def format(self, value: float) -> str:
        """Write a value with its unit, such as "38.5 °C"."""
        return f"{value:.{self.decimals}f}{self.unit.suffix}"

    def check(self, value: float) -> None:
        """Raise ValueError if the value is impossible."""
        if not self.lowest <= value <= self.highest:
            possible = f"{self.lowest:g} to {self.highest:g}{self.unit.suffix}"
            raise ValueError(f"the {self.label} is {value:g}, outside the possible range of {possible}")


PULSE_RATE = Measurement(
    "pulse_rate_bpm",
    "pulse rate",
    "Pulse",
    BEATS,
    lowest=10,
    highest=350,
    mdc=(
        "149514^MDC_PULS_RATE",
        "147842^MDC_ECG_HEART_RATE",
        "149522^MDC_BLD_PULS_RATE_INV",
        "149530^MDC_PULS_OXIM_PULS_RATE",
        "149546^MDC_PULS_RATE_NON_INV",
    ),
    loinc=("8867-4^Heart rate", "8889-8^Heart rate by Pulse oximetry"),
    aliases="hr heartrate ecghr pulserate pulse pr plethhr pulsespo2",
)
SPO2 = Measurement(
    "spo2_percent",
    "oxygen saturation",
    "SpO₂",
    PERCENT,
    lowest=20,
    highest=100,
    mdc=("150456^MDC_PULS_OXIM_SAT_O2",),
    loinc=(
        "2708-6^Oxygen saturation in Arterial blood",
        "59408-5^Oxygen saturation in Arterial blood by Pulse oximetry",
    ),
    aliases="spo2 sao2 o2sat o2sats sats saturation oxygensaturation o2saturation plethspo2 plethsato2",
)
RESPIRATORY_RATE = Measurement(
    "respiratory_rate_per_min",
    "respiratory rate",
    "Resp",
    BREATHS,
    lowest=1,
    highest=120,
    mdc=(
        "151562^MDC_RESP_RATE",
        "151594^MDC_CO2_RESP_RATE",
        "151578^MDC_TTHOR_RESP_RATE",
        "151570^MDC_AWAY_RESP_RATE",
    ),
    loinc=("9279-1^Respiratory rate",),
    aliases="rr resp resprate respiratoryrate respiration respirationrate resps respirations breathingrate",
)
TEMPERATURE = Measurement(
    "temperature_c",
    "temperature",
    "Temp",
    CELSIUS,
    lowest=25,
    highest=45,
    decimals=1,
    ttl_s=9 * HOUR_S,  # it changes slowly, and is often taken once a shift
    is_often_held=True,
    mdc=(
        "150364^MDC_TEMP_BODY",
        "150368^MDC_TEMP_CORE",
        "150372^MDC_TEMP_ESOPH",
        "150380^MDC_TEMP_NASOPH",
        "188420^MDC_TEMP_RECT",
        "150392^MDC_TEMP_TYMP",
        "188428^MDC_TEMP_EAR",
        "188424^MDC_TEMP_ORAL",
        "188452^MDC_TEMP_AXILLA",
        "188496^MDC_TEMP_AXIL",
        "150344^MDC_TEMP",
        "188436^MDC_TEMP_BLD",
    ),
    loinc=(
        "8310-5^Body temperature",
        "8329-5^Body temperature - Core",
        "8332-9^Rectal temperature",
        "8333-7^Tympanic membrane temperature",
        "8331-1^Oral temperature",
        "8328-7^Axillary temperature",
    ),
    aliases="temp temperature bodytemp bodytemperature coretemp tcore bt",
)
# A line reads about zero while it is zeroed, and 300 or more while it is flushed. Such values are possible, so they are
# accepted here, and numbers/line.py passes over them.
LINE_SYSTOLIC = Measurement(
    "systolic_mmhg",
    "systolic pressure",
    "Sys",
    MMHG,
    lowest=-50,
    highest=400,
    mdc=("150037^MDC_PRESS_BLD_ART_ABP_SYS", "150033^MDC_PRESS_BLD_ART_SYS"),
    loinc=("76215-3^Invasive Systolic blood pressure",),
    aliases="abpsys artsys abps arts",
)
LINE_DIASTOLIC = Measurement(
    "diastolic_mmhg",
    "diastolic pressure",
    "Dia",
    MMHG,
    lowest=-50,
    highest=400,
    mdc=("150038^MDC_PRESS_BLD_ART_ABP_DIA", "150034^MDC_PRESS_BLD_ART_DIA"),
    loinc=("76213-8^Invasive Diastolic blood pressure",),
    aliases="abpdias abpdia artdias artdia abpd artd",
)
LINE_MEAN = Measurement(
    "mean_mmhg",
    "mean pressure",
    "Mean",
    MMHG,
    lowest=-50,
    highest=400,
    mdc=("150039^MDC_PRESS_BLD_ART_ABP_MEAN", "150035^MDC_PRESS_BLD_ART_MEAN"),
    loinc=("76214-6^Invasive Mean blood pressure",),
    aliases="abpmean artmean abpm artm",
)
CUFF_SYSTOLIC = Measurement(
    "cuff_systolic_mmhg",
    "cuff's systolic pressure",
    "Cuff sys",
    MMHG,
    lowest=10,
    highest=350,
    mdc=("150021^MDC_PRESS_BLD_NONINV_SYS", "150301^MDC_PRESS_CUFF_SYS"),
    loinc=("8480-6^Systolic blood pressure",),
    aliases="nbpsys nibpsys nbps nibps",
)
CUFF_DIASTOLIC = Measurement(
    "cuff_diastolic_mmhg",
    "cuff's diastolic pressure",
    "Cuff dia",
    MMHG,
    lowest=1,
    highest=300,
    mdc=("150022^MDC_PRESS_BLD_NONINV_DIA", "150302^MDC_PRESS_CUFF_DIA"),
    loinc=("8462-4^Diastolic blood pressure",),
    aliases="nbpdias nbpdia nibpdias nibpdia nbpd nibpd",
)
CUFF_MEAN = Measurement(
    "cuff_mean_mmhg",
    "cuff's mean pressure",
    "Cuff mean",
    MMHG,
    lowest=10,
    highest=300,
    mdc=("150023^MDC_PRESS_BLD_NONINV_MEAN", "150303^MDC_PRESS_CUFF_MEAN"),
    loinc=("8478-0^Mean blood pressure",),
    aliases="nbpmean nibpmean nbpm nibpm",
)
PERFUSION_INDEX = Measurement(
    "perfusion_index_percent",
    "perfusion index",
    "PI",
    PERCENT,
    lowest=0.001,
    highest=100,
    decimals=1,
    ttl_s=HOUR_S,  # it changes within minutes
    mdc=("150448^MDC_PULS_OXIM_PERF_REL", "150488^MDC_BLD_PERF_INDEX"),
    loinc=("61006-3^Perfusion index Tissue by Pulse oximetry",),
    aliases="perfusionindex perfusion perf pi plethpi plethperfrel",
)
NEWS2 = Measurement("news2", "early warning score (NEWS2)", "NEWS2", SCORE, lowest=0, highest=20, is_input=False)
HYPOTENSION_RISK = Measurement(
    "hypotension_risk",
    "risk of hypotension within the hour",
    "Risk",
    SCORE,
    lowest=0,
    highest=1,
    decimals=2,
    is_input=False,
)

LINE_PRESSURES = (LINE_SYSTOLIC, LINE_DIASTOLIC, LINE_MEAN)
CUFF_PRESSURES = (CUFF_SYSTOLIC, CUFF_DIASTOLIC, CUFF_MEAN)
MEASUREMENTS: dict[str, Measurement] = {
    each.name: each
    for each in (
        PULSE_RATE,
        SPO2,
        RESPIRATORY_RATE,
        TEMPERATURE,
        *LINE_PRESSURES,
        *CUFF_PRESSURES,
        PERFUSION_INDEX,
        NEWS2,
        HYPOTENSION_RISK,
    )
}
INPUTS = {name: each for name, each in MEASUREMENTS.items() if each.is_input}


def check_value(name: str, value: float) -> None:
    """Raise ValueError unless `name` is a measurement that may be given, and `value` is possible for it."""
    if name not in INPUTS:
        raise ValueError(f"{name[:40]!r} is not a measurement; the measurements are {', '.join(INPUTS)}")
    INPUTS[name].check(value)


def known_values(values: Mapping[str, float | None]) -> dict[str, float]:
    """Return the values as floats, without those that are None or NaN."""
    return {name: float(value) for name, value in values.items() if value is not None and not math.isnan(value)}
