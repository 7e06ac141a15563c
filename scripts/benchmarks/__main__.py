"""scripts/benchmark [PART] [OPTIONS]

Parts, each with its own --help:
  speed       a sweep's cost beside C, textbook JAX, NumPy and HiGHS (the default)
  commands    whole commands, with and without the compilation cache
  oracle      the path oracle beside the same algorithm in C
  iteration   an iteration on the knapsack dual beside C
  knapsack    the knapsack relaxation beside HiGHS on the strong LP
  forecasts   many traffic forecasts beside HiGHS from a warm basis
  start       a second bound beside a Python that only starts JAX
  versions    a batch on the newest JAX beside the pinned one
  step        an iteration of the learned rule beside one of Adam
  nodes       the tree with the trained rule at its nodes beside Adam
  design      designs and gaps beside HiGHS and SCIP
  heuristics  the design search without each heuristic in turn
  problems    bounds for problems other than network design
  restricted  designs and gaps of SNDlib's restricted models beside HiGHS

Run one at a time, on a machine that does nothing else.
"""

import importlib
import os
import sys

PARTS = (
    "speed",
    "commands",
    "iteration",
    "knapsack",
    "forecasts",
    "oracle",
    "start",
    "versions",
    "step",
    "nodes",
    "design",
    "heuristics",
    "problems",
    "restricted",
)

if __name__ == "__main__":
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # it would hide the time to compile
    words = sys.argv[1:]
    if words in (["-h"], ["--help"]):
        print(__doc__)
    else:
        part = words.pop(0) if words and words[0] in PARTS else PARTS[0]
        importlib.import_module(f"scripts.benchmarks.{part}").main(words)
