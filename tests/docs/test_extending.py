"""Each example of docs/extending.md is applied to a copy of the code, and does what the page says."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from evaluation.support.commands import wait_for
from tests.docs.reader import Reader
from tests.support.hl7_messages import observed, obx
from tests.support.manual import ROOT, blocks_in, commands_in, text_of
from tests.support.numbers import START_US

PACKAGES = ("models", "devices", "streams", "cli")


def section(heading):
    return text_of("docs/extending.md").split(f"\n## {heading}\n")[1].split("\n## ")[0]


def patch(path, hunks):
    text = path.read_text()
    for hunk in hunks.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        before = "".join(line[1:] or "\n" for line in lines if not line.startswith("+"))
        after = "".join(line[1:] or "\n" for line in lines)
        assert text.count(before) == 1, f"{path.name} should have these lines once:\n{before}"
        text = text.replace(before, after)
    path.write_text(text)


def follow(reader, heading):
    """Save the section's files, apply its patches and run its commands. Returns what they printed."""
    printed = ""
    for block in blocks_in(section(heading), "python", "toml", "diff", "sh"):
        if block.language == "sh":
            printed += "".join(map(reader.sh, commands_in(block.text)))
            continue
        first_line, content = block.text.split("\n", 1)
        name = first_line.split()[1]
        path = reader.folder / ("wardflow" if name.startswith(PACKAGES) else "") / name
        if block.language == "diff":
            patch(path, content)
        else:
            path.write_text(content)
    return printed


@pytest.fixture
def maintainer(wardflow):
    """A reader whose commands run a copy of the code. The compiled kernels are copied with it."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, wardflow.folder / "wardflow" / package)
    wardflow.variables["PYTHONPATH"] = str(wardflow.folder)
    yield Reader(wardflow)
    lint = [sys.executable, "-m", "ruff", "check", "--no-cache", "--config", ROOT / "pyproject.toml", "wardflow"]
    assert subprocess.run(lint, cwd=wardflow.folder).returncode == 0


@pytest.mark.server
def test_a_source_puts_its_pulse_on_the_board(wardflow):
    reader = Reader(wardflow)
    follow(reader, "A source")
    (ward,) = reader.services
    (rate_bpm,) = wait_for(
        lambda: [rate for bed in ward.api("ward")["beds"] if (rate := (bed["vitals"] or {}).get("pulse_rate_bpm"))]
    )
    assert rate_bpm == pytest.approx(72, abs=1)


@pytest.mark.slow
def test_a_measurement_is_two_files_and_an_alarm_can_use_it(maintainer):
    assert len(blocks_in(section("A measurement"), "diff")) == 2
    follow(maintainer, "A measurement")
    rows = pd.read_csv(maintainer.folder / "results/vitals.csv")
    assert rows.etco2_mmhg.tolist() == pytest.approx([39, 45, 63], abs=0.1)
    assert "--etco2" in maintainer.sh("wardflow observe --help")
    (maintainer.folder / "saved.hl7").write_text(observed(START_US, obx("151728", 41, "mm[Hg]")))
    assert "41 mmHg" in " ".join(maintainer.sh("wardflow inspect saved.hl7").split())

    first = next(json.loads(line) for line in follow(maintainer, "An alarm").splitlines() if line.startswith("{"))
    assert (first["kind"], first["phase"], first["time_s"]) == ("etco2_high", "start", 1800)


@pytest.mark.slow
def test_a_destination_is_sent_a_test_alert(maintainer):
    assert "audit: accepted the alert and its end" in follow(maintainer, "A destination")
    events = map(json.loads, (maintainer.folder / "audit.jsonl").read_text().splitlines())
    assert [event["phase"] for event in events] == ["start", "end"]
