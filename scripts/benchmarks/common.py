"""What the benchmarks share: their networks, fresh processes, and tables."""

import itertools
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import lagrangejax as lj

LARGE = "500-nodes"


def add_network_arguments(parser, default):
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(__file__).resolve().parents[3] / "shared" / "data",
        help="a folder with the SNDlib and Canad files, at any depth (default: ../shared/data)",
    )
    parser.add_argument("--networks", nargs="+", default=default, metavar="NAME")


def sources(options):
    """Each network's name and what `load` takes. Those not found are left out, with a notice."""
    found = {}
    for name in options.networks:
        files = sorted(path for path in options.data.rglob(f"{name}.*") if path.suffix != ".xml")
        if name == LARGE or name.startswith("D.") or files:
            found[name] = str(files[0]) if files else name
        else:
            print(f"{name} is not in {options.data}, and is left out", file=sys.stderr)
    return found


def load(source):
    return lj.generate(500, 1000, seed=0) if source == LARGE else lj.read(source)


def start_fresh(function, *arguments):
    """Run in a new process, which has its own peak memory and no compiled program."""
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    future = pool.submit(_with_peak, function, *arguments)
    pool.shutdown(wait=False)
    return future


def _with_peak(function, *arguments):
    return function(*arguments) | {"peak": peak_mib()}


def peak_mib():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's memory from before exec
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
