"""Monitor makers' own codes, each translated to the MDC code with the same meaning.

The codes are those seen in the makers' public sample messages and drivers. Where a label is known and its number is
not, the label alone is listed. Comen and Welch Allyn use MDC codes.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

# The MDC codes that the makers' codes are translated to
PULSE = "149514"
ECG_RATE = "147842"
LINE_PULSE = "149522"
OXIMETER_PULSE = "149530"
CUFF_PULSE = "149546"
SATURATION = "150456"
PERFUSION = "150448"
BREATHING = "151562"
CO2_BREATHING = "151594"
CHEST_BREATHING = "151578"
BODY_TEMPERATURE = "150364"
CORE_TEMPERATURE = "150368"
RECTAL_TEMPERATURE = "188420"
ORAL_TEMPERATURE = "188424"
PROBE_TEMPERATURE = "150344"
BLOOD_TEMPERATURE = "188436"
CUFF_SYS, CUFF_DIA, CUFF_MEAN = "150021", "150022", "150023"
LINE_SYS, LINE_DIA, LINE_MEAN = "150037", "150038", "150039"
SECOND_LINE_SYS, SECOND_LINE_DIA, SECOND_LINE_MEAN = "150033", "150034", "150035"

_MDIL_CODE = re.compile(r"([0-9a-f]{4})-([0-9a-f]{4})", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Vendor:
    sender: str  # a pattern that matches its name in MSH-3, MSH-4 or OBR-4
    systems: tuple[str, ...] = ()  # what it calls its coding system in OBX-3.3
    # For each code: the MDC code, and the labels that the maker gives it, in lower case and without punctuation.
    codes: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)  # further labels, each with its MDC code
    module: str = ""  # a pattern that matches OBX-4 only in this maker's messages
    has_fixed_units: bool = False  # whether it leaves OBX-6 empty, and always sends mmHg and °C


PHILIPS = Vendor(
    "philips|suresigns|intellivue",
    ("MDIL",),
    # Its other codes are MDC's own, in hexadecimal: see `mdc_of_mdil`.
    {
        "0002-4822": (OXIMETER_PULSE, "pulse"),
        "0002-f0e5": (CUFF_PULSE, "pulse"),
        "0002-5000": (CHEST_BREATHING, "resp"),
        "0002-f0c4": (CORE_TEMPERATURE, "tvesic"),
        "0002-f0c7": (PROBE_TEMPERATURE, "temp1"),
        "0002-f0c8": (PROBE_TEMPERATURE, "temp2"),
        "0002-f0bd": (SECOND_LINE_SYS, "faps"),
        "0002-f0be": (SECOND_LINE_DIA, "fapd"),
        "0002-f0bf": (SECOND_LINE_MEAN, "fapm"),
        "0002-f0c1": (SECOND_LINE_SYS, "baps"),
        "0002-f0c2": (SECOND_LINE_DIA, "bapd"),
        "0002-f0c3": (SECOND_LINE_MEAN, "bapm"),
    },
)
NIHON_KOHDEN = Vendor(
    "nihon|kohden",
    codes={
        "001000": (ECG_RATE, "hr"),
        "004073": (CO2_BREATHING, "rrco2"),
        "007000": (SATURATION, "spo2"),
        "007001": (OXIMETER_PULSE, "prspo2 spo2pr"),
        "009000": (CUFF_SYS, "nibpsys nibps"),
        "009001": (CUFF_DIA, "nibpdias nibpd"),
        "009002": (CUFF_MEAN, "nibpmean nibpm"),
        "014000": (RECTAL_TEMPERATURE, "trect"),
        "044000": (LINE_SYS, "arts"),
        "044001": (LINE_DIA, "artd"),
        "044002": (LINE_MEAN, "artm"),
        "044006": (LINE_PULSE, "artpr"),
        "072007": (OXIMETER_PULSE, "rprspo2"),
        "073000": (CO2_BREATHING, "co2rr"),
    },
)
EDAN = Vendor(
    r"\bedan",
    ("EHC",),
    {
        "131072": (ECG_RATE, "ecghr"),
        "327680": (SATURATION, "spo2spo2"),
        "327681": (OXIMETER_PULSE, "spo2pr"),
        "393216": (CUFF_SYS, "nibpsys"),
        "393217": (CUFF_DIA, "nibpdia"),
        "393218": (CUFF_MEAN, "nibpmean"),
        "393219": (CUFF_PULSE, "nibppr"),
        "458752": (PROBE_TEMPERATURE, "tempt1"),
        "524288": (ORAL_TEMPERATURE, "speedytemp"),  # a hand-held thermometer
    },
    labels={"resprr": CHEST_BREATHING, "nibpmap": CUFF_MEAN},
)
# Its protocol from before IHE's profiles. Its newer monitors use MDC, with private codes that mean something else.
MINDRAY = Vendor(
    "mindray",
    codes={
        "101": (ECG_RATE, "hr"),
        "151": (CHEST_BREATHING, "rr"),
        "160": (SATURATION, "spo2"),
        "161": (OXIMETER_PULSE, "pr"),
        "162": (PERFUSION, "pi"),
        "170": (CUFF_SYS, "sys"),
        "171": (CUFF_DIA, "dia"),
        "172": (CUFF_MEAN, "mean"),
        "200": (PROBE_TEMPERATURE, "t1"),
        "201": (PROBE_TEMPERATURE, "t2"),
        "213": (BLOOD_TEMPERATURE, "tb"),
        "500": (LINE_SYS, "artsys"),
        "501": (LINE_MEAN, "artmean"),
        "502": (LINE_DIA, "artdia"),
        "515": (SECOND_LINE_SYS, "fapsys"),
        "516": (SECOND_LINE_MEAN, "fapmean"),
        "600": (LINE_PULSE, "pr"),
    },
    labels={"fapdia": SECOND_LINE_DIA},
    module=r"21\d\d",
    has_fixed_units=True,
)
# Its older gateways send labels, such as HR, SPO2-% and NBP-S, most of which the table of measurements has as aliases.
GE = Vendor(r"\bge\b|carescape|dinamap", labels={"spo2r": OXIMETER_PULSE})
# SNOMED CT is no maker, but record systems that forward observations use its codes in the same way.
SNOMED = Vendor(
    "",
    ("SCT", "SNM", "SNOMED", "SNOMED-CT", "SNOMEDCT"),
    {
        "364075005": (PULSE, "heartrate"),
        "431314004": (SATURATION, ""),
        "103228002": (SATURATION, ""),
        "86290005": (BREATHING, "respiratoryrate"),
        "386725007": (BODY_TEMPERATURE, "bodytemperature"),
        "276885007": (BODY_TEMPERATURE, ""),
        "271649006": (CUFF_SYS, "systolicbloodpressure"),
        "271650006": (CUFF_DIA, "diastolicbloodpressure"),
    },
)
VENDORS = (PHILIPS, NIHON_KOHDEN, EDAN, MINDRAY, GE, SNOMED)


def vendor_named(sender: str) -> Vendor | None:
    """Return the maker whose name is in this text."""
    words = sender.replace("_", " ")
    return next((each for each in VENDORS if each.sender and re.search(each.sender, words, re.IGNORECASE)), None)


def mdc_of_mdil(code: str) -> str:
    """Turn Philips's "partition-term" in hexadecimal into the MDC number. Any other code is returned as it is."""
    match = _MDIL_CODE.fullmatch(code)
    return str(int(match[1] + match[2], 16)) if match else code
