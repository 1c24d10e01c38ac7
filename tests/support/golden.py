"""The files of tests/golden, and the fields that a program could have read from them."""

import json
from pathlib import Path

GOLDEN = Path(__file__).parents[1] / "golden"


def golden(name):
    return (GOLDEN / name).read_bytes()


def fields(value, path=""):
    if isinstance(value, dict):
        return {found for name, each in value.items() for found in {f"{path}/{name}", *fields(each, f"{path}/{name}")}}
    return {found for each in value for found in fields(each, path)} if isinstance(value, list) else set()


def lost_fields(name, text):
    """Those of that golden file that this JSON lacks."""
    return fields(json.loads(golden(name))) - fields(json.loads(text))
