"""Builds HL7 messages as a hospital's systems do, and sends them over a plain socket."""

import socket
from datetime import UTC, datetime
from itertools import count

import hl7
import numpy as np

from evaluation.support.commands import wait_for

_ids = count()


def stamp(time_us):
    return datetime.fromtimestamp(time_us / 1e6, UTC).strftime("%Y%m%d%H%M%S.%f")[:-2] + "+0000"


def message(kind, time_us, *segments):
    header = f"MSH|^~\\&|APP|HOSP|WARDFLOW|WARD|{stamp(time_us)}||{kind}|M{next(_ids)}|P|2.6"
    return "\r".join([header, *segments]) + "\r"


def who(patient, bed, visit=""):
    """Return the PID and PV1 segments. A `patient` or `bed` that contains ^ is used as the whole field."""
    number = patient if "^" in str(patient) else f"{patient}^^^HOSP^PI"
    location = bed if "^" in bed else f"W^^{bed}"
    return f"PID|||{number}||Doe^Jane\rPV1||I|{location}{'|' * 16}{visit}"


def adt(trigger, time_us, patient, bed, *more, visit=""):
    return message(f"ADT^{trigger}", time_us, who(patient, bed, visit), *more)


def pressure_wave(time_us, patient, bed, samples, rate_hz=200):
    return message(
        "ORU^R01",
        time_us + round(len(samples) / rate_hz * 1e6),
        who(patient, bed),
        f"OBR|1|||69121^MDC_OBS_WAVE_CTS^MDC|||{stamp(time_us)}",
        "OBX|1|NA|150036^MDC_PRESS_BLD_ART_ABP^MDC|1.1.1.1|" + "^".join(str(round(8 * value)) for value in samples),
        f"OBX|2|NM|0^MDC_ATTR_SAMP_RATE^MDC|1.1.1.1.1|{rate_hz}|264640^MDC_DIM_HZ^MDC",
        "OBX|3|NM|2381^MDC_ATTR_NU_MSMT_RES^MDC|1.1.1.1.2|0.125|266016^MDC_DIM_MMHG^MDC",
    )


def pulse_wave(time_us, patient, bed, mean_mmhg):
    """Return a message with one second of an arterial line, at a pulse of 60."""
    phase = np.arange(200) / 100 * np.pi
    return pressure_wave(time_us, patient, bed, mean_mmhg + 15 * np.sin(phase) + 5 * np.sin(2 * phase))


def cuff_numbers(time_us, patient, bed, values=(120, 70, 88), unit="266016^MDC_DIM_MMHG^MDC", taken_us=None):
    taken = stamp(taken_us) if taken_us else ""
    rows = [f"OBX|{k}|NM|{150021 + k}^^MDC||{value}|{unit}|||||R|||{taken}" for k, value in enumerate(values)]
    return message("ORU^R01", time_us, who(patient, bed), f"OBR|1||||||{stamp(time_us)}", *rows)


def obx(code, value, unit="", taken_us=None, kind="NM", path="", flags="", status="R", access=""):
    return (
        f"OBX|1|{kind}|{code}|{path}|{value}|{unit}||{flags}|||{status}||{access}|{stamp(taken_us) if taken_us else ''}"
    )


def observed(time_us, *rows, patient="", bed="a", sender="APP"):
    """Return an ORU message with these rows under one OBR."""
    text = message("ORU^R01", time_us, who(patient, bed), f"OBR|1||||||{stamp(time_us)}", *rows)
    return text.replace("|APP|", f"|{sender}|", 1)


def connect(port):
    def attempt():
        try:
            return socket.create_connection(("127.0.0.1", port), timeout=20)
        except ConnectionRefusedError:
            return None

    connection = wait_for(attempt, 120)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def answer(connection):
    """Read the next acknowledgement, and parse it with python-hl7."""
    data = b""
    while not data.endswith(b"\x1c\r"):
        if not (more := connection.recv(4096)):
            raise ConnectionError("closed with no answer")
        data += more
    return hl7.parse(data[1:-2].decode())


def send(connection, text, piece=None):
    """Send a message, `piece` bytes at a time if that is given. Return the acknowledgement's code."""
    data = b"\x0b" + text.encode() + b"\x1c\r"
    piece = piece or len(data)
    for first in range(0, len(data), piece):
        connection.sendall(data[first : first + piece])
    return answer(connection)["MSA.1"]
