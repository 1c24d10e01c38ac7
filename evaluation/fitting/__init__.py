"""Fits the constants of the feedback filter and the default warning rule on simulated patients."""

from pathlib import Path

FITTED_FILE = Path(__file__).parents[2] / "models" / "prediction" / "fitted.json"
