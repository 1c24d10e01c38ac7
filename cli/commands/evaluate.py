"""`wardflow evaluate`: scores the warning on a site's own recordings."""

from pathlib import Path
from typing import Annotated

import typer

from wardflow.cli.options import Config, Map, Out, Rate, mapping_of

Folder = Annotated[Path, typer.Argument(help="A folder with one recording for each patient.", readable=False)]
Fit = Annotated[
    bool, typer.Option("--fit", help="Also refit the risk, test it on patients left out, and write profile.json.")
]


def evaluate(
    folder: Folder, out: Out, fit: Fit = False, mapping: Map = None, rate: Rate = None, config: Config = None
) -> None:
    """Score the warning on a folder of recordings, beside a tuned threshold and NEWS2."""
    from wardflow.cli.evaluate import evaluate_folder
    from wardflow.cli.settings import load_settings

    evaluate_folder(folder, out, load_settings(config).monitor, mapping_of(mapping), rate, fit)
