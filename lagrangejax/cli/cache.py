"""The folder in which compiled programs last from one command to the next."""

import contextlib
import os
import warnings
from pathlib import Path

_MOST_BYTES = 256 * 2**20


def keep_compilations() -> None:
    """Call before JAX is imported. It sets the environment, which worker processes inherit.

    A cache that cannot be used only costs time, so it is never an error.
    """
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "lagrangejax")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        _trim(folder)


def _trim(folder: Path) -> None:
    """Drop the oldest programs past the limit, and any that a killed command left empty."""
    kept = 0
    entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        kept += status.st_size
        if kept > _MOST_BYTES or not status.st_size:
            entry.unlink(missing_ok=True)
