"""What the tests of readers and writers share."""

import dataclasses
from pathlib import Path

import numpy as np

SAMPLES = Path(__file__).parent / "samples"
NETWORK_SAMPLES = ("town.txt", "town.xml", "ring.dow", "ring.dat")


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def assert_same(actual, expected):
    """Every field but the name is exactly equal."""
    for field in dataclasses.fields(expected)[1:]:
        np.testing.assert_equal(
            getattr(actual, field.name), getattr(expected, field.name), err_msg=field.name
        )
