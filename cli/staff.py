"""The flags of the commands that act on one bed."""

from typing import Annotated

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.options import Bed, By, Config, Kafka, Radius, Ward

commands = typer.Typer()


@commands.command()
def admit(
    bed: Bed,
    from_bed: Annotated[str | None, typer.Option("--from", metavar="BED", help="Move that bed's patient here.")] = None,
    by: By = None,
    kafka: Kafka = None,
    ward: Ward = None,
    config: Config = None,
) -> None:
    """Begin a new patient in a bed, or move one there with their baselines. Whoever was in it is discharged."""
    from wardflow.cli import actions, settings

    actions.Desk(settings.load_settings(config, kafka={"brokers": kafka}), ward, by).admit(bed, from_bed)


@commands.command()
def discharge(bed: Bed, by: By = None, kafka: Kafka = None, ward: Ward = None, config: Config = None) -> None:
    """End the monitoring of the patient in a bed, and all their alerts."""
    from wardflow.cli import actions, settings
    from wardflow.devices import Discharge

    actions.Desk(settings.load_settings(config, kafka={"brokers": kafka}), ward, by).act(lambda: Discharge(bed))


@commands.command()
def limits(
    bed: Bed,
    hypotension: Annotated[float | None, typer.Option(metavar="MMHG", help="Alert under this mean pressure.")] = None,
    drop: Annotated[float | None, typer.Option(metavar="PERCENT", help="Alert this far under the baseline.")] = None,
    by: By = None,
    kafka: Kafka = None,
    ward: Ward = None,
    config: Config = None,
) -> None:
    """Set both limits for the patient in a bed. One that is not given is taken from the settings."""
    from wardflow.cli import actions, settings
    from wardflow.devices import SetLimits

    loaded = settings.load_settings(
        config, kafka={"brokers": kafka}, limits={"hypotension_mmhg": hypotension, "drop_percent": drop}
    )
    actions.Desk(loaded, ward, by).act(lambda: SetLimits(bed, loaded.limits))


@commands.command()
def baseline(
    bed: Bed,
    mean: Annotated[float | None, typer.Option(metavar="MMHG", help="The patient's normal mean pressure.")] = None,
    radius_mm: Radius = None,
    reset: Annotated[bool, typer.Option("--reset", help="Learn every baseline afresh, from now.")] = False,
    by: By = None,
    kafka: Kafka = None,
    ward: Ward = None,
    config: Config = None,
) -> None:
    """Set or reset the baseline of the patient in a bed."""
    if reset + (mean is not None) + (radius_mm is not None) != 1:
        raise UsageError("give one of --mean MMHG, --radius-mm MM and --reset")
    from wardflow.cli import actions, settings
    from wardflow.devices import SetBaseline, SetRadius

    desk = actions.Desk(settings.load_settings(config, kafka={"brokers": kafka}), ward, by)
    desk.act(lambda: SetBaseline(bed, mean) if radius_mm is None else SetRadius(bed, radius_mm))
