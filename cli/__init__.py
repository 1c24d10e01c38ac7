"""The `wardflow` command."""

from wardflow.cli.app import main

__all__ = ["main"]
