"""`wardflow retire`: marks sensors as removed on purpose."""

from functools import partial
from typing import Annotated

import typer

from wardflow.cli.errors import UsageError
from wardflow.cli.options import Bed, BoardUrl, By, Config, Kafka


def retire(
    bed: Bed,
    roles: Annotated[
        list[str],
        typer.Argument(
            metavar="ROLE...",
            help="The sensors: radial, femoral, ppg, pvdf or cuff. Or monitor, for the numbers that have stopped.",
        ),
    ],
    by: By = None,
    kafka: Kafka = None,
    ward: BoardUrl = None,
    config: Config = None,
) -> None:
    """Say that a patient's sensors are removed on purpose, so that their absence raises no alert."""
    from wardflow.cli.actions import ActionSender
    from wardflow.cli.settings import load_settings
    from wardflow.devices import Retire
    from wardflow.models.inputs import PULSE_ROLES, Retirable

    retirable: tuple[Retirable, ...] = (*PULSE_ROLES, "cuff", "monitor")
    known = {str(role): role for role in retirable}
    if unknown := [role for role in roles if role not in known]:
        raise UsageError(f"{unknown[0]!r} cannot be retired; the roles are {', '.join(known)}")
    sender = ActionSender(load_settings(config, kafka={"brokers": kafka}), ward, by)
    for role in roles:
        sender.act(partial(Retire, bed, known[role]))
