"""The units of the measurements, and the other units that devices and files give them in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

MMHG_PER_KPA = 7.50062


def _plain(spelling: str) -> str:
    return "".join(spelling.casefold().split())


@dataclass(frozen=True, slots=True)
class Unit:
    """A unit in which wardflow keeps a measurement."""

    symbol: str  # for tables and cards
    suffix: str  # what follows a number in a sentence
    ucum: str  # its code in the Unified Code for Units of Measure, which FHIR uses
    mdc: str  # its code in IEEE 11073-10101, written "code^name"
    spellings: str = ""  # other ways to write this same unit, separated by spaces
    # For each other unit of the same quantity: its spellings, and the function that converts a value from it.
    conversions: Mapping[str, Callable[[float], float]] = field(default_factory=dict, hash=False)

    def converter(self, spelling: str) -> Callable[[float], float] | None:
        """Return the function that converts a value to this unit from the one named, or None if that is not known."""
        own = f"{self.symbol} {self.ucum} {self.mdc.replace('^', ' ')} {self.spellings}"
        for spellings, convert in {own: float, **self.conversions}.items():
            if _plain(spelling) in spellings.casefold().split():
                return convert
        return None


def _celsius_from_fahrenheit(degrees: float) -> float:
    return (degrees - 32) / 1.8


def _mmhg_from_kpa(kpa: float) -> float:
    return kpa * MMHG_PER_KPA


_PER_MINUTE = "/min 1/min min-1 permin perminute {count}/min count/min bpm 264672 mdc_dim_per_min"

BEATS = Unit(
    "bpm",
    " a minute",
    "/min",
    "264864^MDC_DIM_BEAT_PER_MIN",
    f"{_PER_MINUTE} beats/min beats/minute {{beat}}/min {{beats}}/min 264896 mdc_dim_puls_per_min",
)
BREATHS = Unit(
    "/min",
    " a minute",
    "/min",
    "264928^MDC_DIM_RESP_PER_MIN",
    f"{_PER_MINUTE} rpm pm brpm breaths/min breaths/minute insp/min resp/min {{resp}}/min {{breaths}}/min",
)
PERCENT = Unit("%", "%", "%", "262688^MDC_DIM_PERCENT", "percent pct 262656 mdc_dim_dimless")
CELSIUS = Unit(
    "°C",
    " °C",
    "Cel",
    "268192^MDC_DIM_DEGC",
    "c ℃ ºc degc degreesc celsius",
    {"f °f ºf ℉ degf [degf] degreesf fahrenheit 266560 mdc_dim_fahr": _celsius_from_fahrenheit},
)
MMHG = Unit(
    "mmHg",
    " mmHg",
    "mm[Hg]",
    "266016^MDC_DIM_MMHG",
    "torr mm(hg) mm_hg",
    {"kpa 265987 mdc_dim_kilo_pascal": _mmhg_from_kpa},
)
SCORE = Unit("", "", "{score}", "262656^MDC_DIM_DIMLESS")
