"""`wardflow gateway`: sends signals to Kafka."""

import math
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.options import MAX_SIMULATED_BEDS, Config, Cuff, Kafka, Map, Port, Rate, Seed, finite, mapping_of

if TYPE_CHECKING:
    from wardflow.cli.settings import Settings
    from wardflow.devices import Recording
    from wardflow.devices.playback import Timeline


def gateway(
    kafka: Kafka = None,
    simulate: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_SIMULATED_BEDS, help="Send N simulated beds.")
    ] = None,
    number_beds: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            max=MAX_SIMULATED_BEDS,
            help="With --simulate, send N more beds, with only a monitor's numbers or spot checks.",
        ),
    ] = 0,
    replay: Annotated[Path | None, typer.Option(metavar="RECORDING", help="Send a recording, then exit.")] = None,
    bed: Annotated[str | None, typer.Option(metavar="ID", help="The bed to replay into.")] = None,
    speed: Annotated[
        float,
        typer.Option(min=0, callback=finite, help="How many times faster than real time; 0 is as fast as possible."),
    ] = 1.0,
    cuff: Cuff = None,
    mapping: Map = None,
    rate: Rate = None,
    seed: Seed = 0,
    port: Port = None,
    config: Config = None,
) -> None:
    """Send signals to Kafka: from the devices in the settings, from the simulator, or from a recording."""
    if (simulate and replay) or not (simulate or replay or config):
        raise UsageError("give one of --config FILE, --simulate N and --replay RECORDING --bed ID")
    if number_beds and not simulate:
        raise UsageError("--number-beds adds simulated beds, so it needs --simulate")
    if (replay is None) != (bed is None):
        raise UsageError("--replay and --bed go together: give both, or neither")
    if replay is None and (cuff or mapping or rate):
        raise UsageError("--cuff, --map and --rate describe a recording, so they need --replay")
    from wardflow.cli.serving import service
    from wardflow.cli.settings import load_settings
    from wardflow.devices import read_recording

    settings = load_settings(config, kafka={"brokers": kafka}, http={"port": port})
    if replay is not None and bed is not None:
        recording = read_recording(replay, cuff=cuff, mapping=mapping_of(mapping), rate_hz=rate)
        with service():
            _send_recording(settings, recording, bed, speed)
        return
    with service():
        if simulate is not None:
            _send_simulation(settings, simulate, number_beds, speed, seed)
        else:
            _send_sources(settings)


def _send_sources(settings: "Settings") -> None:
    """Read the real devices into the spool, and send the spool to Kafka."""
    from wardflow.cli.serving import open_spool, serve
    from wardflow.devices.gateway.service import Gateway
    from wardflow.devices.gateway.sources.runner import run_sources
    from wardflow.streams.web import Health, monitoring_app

    with closing(open_spool(settings)) as spool:
        sender = Gateway(settings.kafka)
        app = monitoring_app(Health(unready=sender.problem))
        serve("gateway", settings, app, partial(run_sources, settings.sources, spool), partial(sender.drain, spool))


def _send_simulation(settings: "Settings", beds: int, number_beds: int, speed: float, seed: int) -> None:
    from wardflow.devices.infra.clock import now_us
    from wardflow.devices.simulator.ward import ward_timeline
    from wardflow.models.inputs import SECOND_US

    start_us = now_us() // SECOND_US * SECOND_US
    _send_timeline(settings, ward_timeline(beds, seed, start_us, number_beds=number_beds), start_us, speed)


def _send_recording(settings: "Settings", recording: "Recording", bed: str, speed: float) -> None:
    """Replay a recording as a new encounter. A fast replay is backdated, so that it ends now and not in the future."""
    from wardflow.devices import Admit
    from wardflow.devices.infra.clock import now_us
    from wardflow.models.inputs import SECOND_US

    share_backdated = max(1.0 - 1.0 / speed, 0.0) if speed else 1.0
    backdated_s = math.ceil(share_backdated * recording.duration_us / SECOND_US)
    start_us = (now_us() // SECOND_US - backdated_s) * SECOND_US
    try:
        admission = Admit(bed, f"replay-{now_us():x}", start_us)
    except ValueError as error:
        raise UsageError(f"--bed: {error}") from error
    _send_timeline(settings, chain([(start_us, admission)], recording.timeline(bed, start_us)), start_us, speed)


def _send_timeline(settings: "Settings", timeline: "Timeline", start_us: int, speed: float) -> None:
    from wardflow.cli.serving import serve
    from wardflow.devices.gateway.service import Gateway
    from wardflow.devices.playback import paced
    from wardflow.streams.web import Health, monitoring_app

    sender = Gateway(settings.kafka)
    app = monitoring_app(Health(unready=sender.problem))
    serve("gateway", settings, app, partial(sender.run, paced(timeline, start_us, speed)))
