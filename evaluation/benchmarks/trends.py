"""Measures `wardflow analyze` on whole folders of real monitors' numbers."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from evaluation.support.commands import COMMAND, Commands


class FolderRun(NamedTuple):
    """What one command took, over all of its processes."""

    bed_days: float
    cpu_s: float
    memory_mb: float  # the most that any one process had resident
    output_mb: float


def analyze_folder(recordings: Path, scratch: Path) -> FolderRun:
    out = scratch / "out"
    command = [*COMMAND, "analyze", str(recordings), "--out", str(out)]
    with (scratch / "summary.txt").open("w+", encoding="utf-8") as summary:
        process = subprocess.Popen(command, stdout=summary, env=Commands(scratch).environment())
        _, status, usage = os.wait4(process.pid, 0)  # unlike Popen.wait, this gives the resources that it used
        process.returncode = os.waitstatus_to_exitcode(status)
        summary.seek(0)
        total = re.search(r"([\d,.]+) bed-days in all", summary.read())
    if process.returncode or not total:
        raise RuntimeError(f"analyze failed on {recordings}")
    output_bytes = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    shutil.rmtree(out)
    bed_days = float(total[1].replace(",", ""))
    return FolderRun(bed_days, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output_bytes / 1e6)
