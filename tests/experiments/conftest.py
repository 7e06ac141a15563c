import importlib
from pathlib import Path

import pytest


@pytest.fixture
def experiment(monkeypatch):
    """Import a script of experiments/ as running it would, with its neighbours in reach."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    return importlib.import_module
