"""`wardflow observe`: enters observations by hand. It has an option for each row of the table of measurements."""

import inspect
import re
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from wardflow.cli.errors import UsageError
from wardflow.cli.options import Bed, BoardUrl, By, Config, Kafka

if TYPE_CHECKING:
    from wardflow.models.measurements import Measurement

UNIT_IN_NAME = re.compile(r"_(per_[a-z]+|bpm|percent|c|mmhg|kpa|kg|ml)$")
NUMBER_AND_UNIT = re.compile(r"\s*([-+]?\d+(?:[.,]\d+)?)\s*(.*)")


def observe() -> None:
    """Enter observations that you have just made of the patient in a bed."""


class ObserveCommand(TyperCommand):
    """Stands in for the real command until it is used, because the table of measurements is slow to import."""

    @property
    def params(self) -> list[Any]:
        return list(_real_command().params)

    @params.setter
    def params(self, _: list[Any]) -> None:
        pass

    def make_context(self, *arguments: Any, **keywords: Any) -> Any:
        return _real_command().make_context(*arguments, **keywords)


@cache
def _real_command() -> Any:
    from wardflow.models.measurements import INPUTS

    def command(**given: Any) -> None:
        _send(**given)

    bed, *others, _ = inspect.signature(_send).parameters.values()
    parameters = [bed, *map(_option_for, INPUTS.values()), *others]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    app = typer.Typer(add_completion=False)
    app.command("observe", help=observe.__doc__)(command)
    return typer.main.get_command(app)


def _option_for(measurement: "Measurement") -> inspect.Parameter:
    """Return an option such as `--spo2`: the measurement's name without its unit."""
    from wardflow.models.measurements import CUFF_PRESSURES, LINE_PRESSURES

    flag = "--" + UNIT_IN_NAME.sub("", measurement.name).replace("_", "-")
    # A pressure that is taken by hand is a cuff's under either name, so only the shorter name is shown.
    described = dict(zip(LINE_PRESSURES, CUFF_PRESSURES, strict=True)).get(measurement, measurement)
    option = typer.Option(
        flag,
        metavar="N",
        help=f"The {described.label} ({measurement.unit.symbol}).",
        hidden=measurement in CUFF_PRESSURES,
    )
    annotation = Annotated[str | None, option]
    return inspect.Parameter(measurement.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _read_value(measurement: "Measurement", text: str) -> float:
    """Read a number, which may be followed by its unit, as in "101.3F"."""
    number = NUMBER_AND_UNIT.fullmatch(text)
    if number is None:
        raise UsageError(f"the {measurement.label} must be a number, not {text!r}")
    convert = measurement.unit.converter(number[2]) if number[2] else float
    if convert is None:
        raise UsageError(f"{number[2]!r} is not a unit of the {measurement.label}")
    return convert(float(number[1].replace(",", ".")))


def _send(
    bed: Bed,
    *,
    on_oxygen: Annotated[
        bool | None, typer.Option("--on-oxygen/--on-air", help="Whether the patient is being given oxygen.")
    ] = None,
    consciousness: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="alert, confused, voice, pain or unresponsive.")
    ] = None,
    by: By = None,
    kafka: Kafka = None,
    ward: BoardUrl = None,
    config: Config = None,
    **texts: str | None,
) -> None:
    from wardflow.cli.actions import ActionSender
    from wardflow.cli.settings import load_settings
    from wardflow.devices import Observe
    from wardflow.models.measurements import CONSCIOUSNESS_LEVELS, INPUTS

    values = {name: _read_value(INPUTS[name], text) for name, text in texts.items() if text is not None}
    levels = {str(level): level for level in CONSCIOUSNESS_LEVELS}
    level = levels.get(consciousness.casefold()) if consciousness else None
    if consciousness is not None and level is None:
        raise UsageError(f"--consciousness must be one of {', '.join(levels)}")
    sender = ActionSender(load_settings(config, kafka={"brokers": kafka}), ward, by)
    sender.act(lambda: Observe(bed, values, on_oxygen, level))
