"""Whole commands as a user runs them, with an empty compilation cache and then a full one."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import lagrangejax as lj
from scripts.benchmarks.common import LARGE, add_network_arguments, load, print_table, sources

NETWORKS = ["pdh", "nobel-us", "ta2", "brain", "pN9_1"]
# A process's peak memory starts at its parent's, so a small process starts the command.
MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def main(argv):
    parser = argparse.ArgumentParser("scripts/benchmark commands", description=__doc__)
    add_network_arguments(parser, NETWORKS)
    files = sources(parser.parse_args(argv))
    with tempfile.TemporaryDirectory() as folder:
        files[LARGE] = str(Path(folder, "large.txt"))
        lj.write(load(LARGE), files[LARGE])
        lines = ["--help", "info D.20", "sweep D.20"]
        lines += [f"bound {name}" for name in files if name != LARGE]
        lines.append(f"bound {LARGE} --relaxation paths --max-iterations 1000")
        rows = []
        for index, line in enumerate(lines):
            words = [files.get(word, word) for word in line.split()]
            (first, peak), (second, _) = (run(words, Path(folder, str(index))) for _ in range(2))
            rows.append([f"`{line}`", f"{first:.1f}", f"{second:.1f}", f"{peak:,.0f}"])
    print_table("Whole commands", ["Command", "First, s", "Second, s", "Peak MiB"], rows)


def run(words, cache):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "lagrangejax", *words]
    ended = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    if ended.returncode:
        raise SystemExit(f"lagrangejax {' '.join(words)} failed")
    seconds, peak = map(float, ended.stdout.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)
