"""`wardflow limits`: sets a patient's alarm limits."""

from typing import Annotated

import typer

from wardflow.cli.options import Bed, BoardUrl, By, Config, Kafka


def limits(
    bed: Bed,
    hypotension: Annotated[float | None, typer.Option(metavar="MMHG", help="Alert under this mean pressure.")] = None,
    drop: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="Alert when mean pressure is this far under baseline.")
    ] = None,
    pulse_low: Annotated[float | None, typer.Option(metavar="BPM", help="Alert under this pulse rate.")] = None,
    pulse_high: Annotated[float | None, typer.Option(metavar="BPM", help="Alert over this pulse rate.")] = None,
    cuff_interval: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="Expect a cuff reading this often; 0 learns the interval.")
    ] = None,
    spo2_low: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="Alert under this oxygen saturation.")
    ] = None,
    spo2_scale: Annotated[
        int | None, typer.Option(metavar="1|2", help="NEWS2's scale for saturation; 2 is for a target of 88 to 92%.")
    ] = None,
    respiratory_rate_low: Annotated[
        float | None, typer.Option(metavar="N", help="Alert under this many breaths a minute.")
    ] = None,
    respiratory_rate_high: Annotated[
        float | None, typer.Option(metavar="N", help="Alert over this many breaths a minute.")
    ] = None,
    hypertension: Annotated[
        float | None, typer.Option(metavar="MMHG", help="Alert over this systolic pressure.")
    ] = None,
    early_warning_score: Annotated[
        int | None, typer.Option(metavar="N", help="Alert when NEWS2 stays at or over this.")
    ] = None,
    by: By = None,
    kafka: Kafka = None,
    ward: BoardUrl = None,
    config: Config = None,
) -> None:
    """Change the given alarm limits of the patient in a bed. With no limit given, restore all from the settings."""
    from wardflow.cli.actions import ActionSender
    from wardflow.cli.settings import load_settings
    from wardflow.devices.messages import LIMIT_NAMES, SetLimits

    flags: dict[str, object] = {
        "hypotension_mmhg": hypotension,
        "drop_percent": drop,
        "pulse_rate_low_bpm": pulse_low,
        "pulse_rate_high_bpm": pulse_high,
        "cuff_interval_minutes": cuff_interval,
        "spo2_low_percent": spo2_low,
        "spo2_scale": spo2_scale,
        "respiratory_rate_low_per_min": respiratory_rate_low,
        "respiratory_rate_high_per_min": respiratory_rate_high,
        "hypertension_mmhg": hypertension,
        "early_warning_score": early_warning_score,
    }
    # With no flag, every limit counts as given, and so takes its value from the settings.
    given = tuple(name for name, value in flags.items() if value is not None) or LIMIT_NAMES
    loaded = load_settings(config, kafka={"brokers": kafka}, limits=flags)
    ActionSender(loaded, ward, by).act(lambda: SetLimits(bed, loaded.limits, given=given))
