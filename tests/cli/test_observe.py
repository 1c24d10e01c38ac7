"""A ward whose only device prints numbers over TCP, with the commands that staff use on it."""

import socket

import pytest
import typer

from evaluation.support.commands import wait_for
from wardflow.cli.app import app
from wardflow.models.measurements import INPUTS


def test_observe_has_an_option_for_every_measurement():
    flags = {each.name: each.opts[0] for each in typer.main.get_command(app).commands["observe"].params}
    assert len({flags[name] for name in INPUTS}) == len(INPUTS)


@pytest.mark.server
def test_observations_limits_and_retiring_by_command(wardflow):
    with socket.create_server(("127.0.0.1", 0)) as device:
        source = {"type": "tcp", "bed": "4", "host": "127.0.0.1", "port": device.getsockname()[1]}
        ward = wardflow.start("ward", *wardflow.configured(sources=[source])).wait_until()
        with device.accept()[0] as connection:
            connection.sendall(b"SpO2=89,HR=72\n")
            wait_for(lambda: ward.api("ward")["beds"])

    def run(*arguments, expect=0):
        return wardflow.run(*arguments, "--ward", ward.url, expect=expect)

    def card():
        return ward.api("ward")["beds"][0]

    assert [alert["kind"] for alert in card()["alerts"]] == ["spo2_low"]
    run("limits", "4", "--spo2-scale", 2, "--respiratory-rate-high", 24, "--early-warning-score", 12)
    assert (card()["limits"]["spo2_low_percent"], card()["limits"]["early_warning_score"]) == (85, 12)
    numbers = ("--respiratory-rate", 26, "--temperature", "101.3F", "--systolic", 120, "--diastolic", 75)
    run("observe", "4", *numbers, "--on-air", "--consciousness", "Alert")
    assert [alert["kind"] for alert in card()["alerts"]] == ["respiratory_rate_high"]
    (entered,) = [each["details"] for each in ward.api("history", bed="4")["actions"] if each["action"] == "observe"]
    assert entered["values"]["temperature_c"] == pytest.approx(38.5)
    assert (entered["on_oxygen"], entered["consciousness"], card()["pressure"]["mean_mmhg"]) == (False, "alert", 90)
    assert "oxygen saturation is 194" in run("observe", "4", "--spo2", 194, expect=2).stderr
    assert "Done for 4" in run("retire", "4", "monitor").stdout
