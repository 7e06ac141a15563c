"""A progress bar on standard error, where that is a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

Report = Callable[[str, float, float], None]


@contextlib.contextmanager
def progress_bar() -> Iterator[Report]:
    """Gives `report(label, done, total)`."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    label = TextColumn("{task.description}", markup=False)
    with Progress(*columns, label, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("compiling", total=None)
        yield lambda text, done, total: bar.update(
            task, description=text, completed=min(done, 0.999 * total), total=total
        )
