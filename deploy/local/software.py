"""Finds the servers' programs, or fetches them into a cache outside the checkout. Nothing here needs root."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wardflow"
FETCH_TIMEOUT_S = 600


class UnavailableError(Exception):
    """A server cannot be had on this machine. The message says what would mend that."""


def require(program: str, why: str) -> str:
    if found := shutil.which(program):
        return found
    raise UnavailableError(f"{why}, and there is no `{program}` on the PATH")


def _run(command: list[str], folder: Path) -> None:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=FETCH_TIMEOUT_S)
    except subprocess.TimeoutExpired as error:
        raise UnavailableError(str(error)) from error
    if done.returncode:
        raise UnavailableError(f"`{' '.join(command)}` failed: {(done.stderr + done.stdout).strip()[-400:]}")


def _fill(target: Path, fetch: Callable[[Path], None]) -> None:
    """`fetch` makes `done` in a scratch folder, so a broken download leaves nothing behind. Processes take turns."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with target.with_suffix(".lock").open("w") as lock, tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            fetch(Path(scratch))
            (Path(scratch) / "done").rename(target)


def _fetch_kafka(scratch: Path) -> None:
    maven = require("mvn", "Kafka is fetched with Maven")
    shutil.copy(POM, scratch)
    _run([maven, "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=done"], scratch)


def kafka_command() -> list[str]:
    """Java with Kafka on its class path. A main class and its arguments follow."""
    java = require("java", "Kafka needs Java 17 or later")
    jars = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    _fill(jars, _fetch_kafka)
    return [java, "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{jars}/*"]


def debian_program(program: str, package: str) -> str:
    """The installed program, or else Debian's package of it, unpacked but not installed."""

    def fetch(scratch: Path) -> None:
        apt = require("apt-get", f"{program} is not installed and would be fetched from Debian")
        _run([apt, "download", package], scratch)
        _run(["dpkg", "-x", next(scratch.glob("*.deb")).name, "done"], scratch)

    if found := shutil.which(program):
        return found
    _fill(CACHE / package, fetch)
    return str(CACHE / package / "usr" / "bin" / program)
