"""The commands and their flags."""

import argparse
import contextlib
import math
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from lagrangejax import __version__
from lagrangejax.cli.text import printable
from lagrangejax.network.model import CAPACITY_MODELS, LINK_MODELS, RESTRICTIONS

DEFAULT_NETWORK = "D.5"
_NETWORK_HELP = "an SNDlib or Canad file, or one of the generated networks D.1 to D.20"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lagrangejax: error: {printable(message)} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lagrangejax",
        description="Proven lower bounds and designs for multicommodity networks, and Lagrangian "
        "bounds for any MIP.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lagrangejax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, **network: Any) -> argparse.ArgumentParser:
        one = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        default = f" (default: {DEFAULT_NETWORK})" if "default" in network else ""
        one.add_argument("network", metavar="NETWORK", help=_NETWORK_HELP + default, **network)
        one.add_argument("--json", action="store_true", help="print one JSON object")
        one.add_argument(
            "--demands", metavar="FILE", help="a demand matrix, in place of the network's demands"
        )
        _add_model(one)
        return one

    optional: dict[str, Any] = {"nargs": "?", "default": DEFAULT_NETWORK}
    _add_problem(command("info", "Show what was read.", **optional))

    bound = command("bound", "Prove one lower bound.", **optional)
    _add_search(bound, "the better of the two, and paths for the paper's rules or with --no-cover")
    bound.add_argument(
        "--rule",
        metavar="NAME",
        help="default, a rule of the paper such as SG3-R4, one of the field's such as volume, "
        "learned, or a file of learned weights",
    )
    bound.add_argument(
        "--output",
        metavar="FILE",
        help="write a problem's multipliers and averaged solution by name, as JSON",
    )
    _add_problem(bound)

    sweep = command(
        "sweep",
        "Run many rules at once; the paper's 36 by default.",
        nargs="*",
        default=[DEFAULT_NETWORK],
    )
    _add_search(sweep, "paths")
    _add_sweep(sweep)
    _add_problem(sweep)

    train = command("train", "Fit a rule to your own files, and score it on others.", nargs="+")
    _add_training(train)
    _add_problem(train)

    _add_design(command("design", "Find a feasible design, with its proven gap.", **optional))

    check = command("check", "Verify a solution from any tool; exits with 1 if it is infeasible.")
    check.add_argument("solution", metavar="SOLUTION", help="in SNDlib's native format or XML")
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model (default: undirected, explicit, and none of the rest)")
    group.add_argument("--model", metavar="FILE", help="an SNDlib model, which the flags override")
    group.add_argument("--links", choices=LINK_MODELS)
    group.add_argument("--capacities", choices=CAPACITY_MODELS)
    group.add_argument(
        "--fixed-charge",
        action=argparse.BooleanOptionalAction,
        help="a link with any capacity pays its setup cost",
    )
    group.add_argument("--routing", choices=tuple(RESTRICTIONS["routing"]))
    group.add_argument(
        "--path-lists",
        action=argparse.BooleanOptionalAction,
        help="a demand takes only its admissible paths",
    )
    group.add_argument(
        "--hop-limits",
        action=argparse.BooleanOptionalAction,
        help="a path has at most its demand's max_path_length links",
    )
    group.add_argument(
        "--survivability",
        choices=tuple(RESTRICTIONS["survivability"]),
        help="of any one link's failure; 1+1 implies single paths",
    )


def _add_problem(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("other problems, whose file stands in place of NETWORK")
    group.add_argument(
        "--problem",
        choices=("covering", "assignment", "tour", "mip"),
        help="a .tsp, .mps or .lp file needs none",
    )
    rows = group.add_mutually_exclusive_group()
    rows.add_argument("--dec", metavar="FILE", help="a MIP's blocks; the other rows are priced")
    rows.add_argument("--relax", metavar="REGEX", help="price a MIP's rows whose names hold this")
    group.add_argument(
        "--instance", type=_COUNT, metavar="N", help="which of an assignment file's problems"
    )
    group.add_argument(
        "--maximize",
        action=argparse.BooleanOptionalAction,
        help="an assignment's costs are profits (default: in a file that counts its problems)",
    )


def _add_search(parser: argparse.ArgumentParser, default_relaxation: str) -> None:
    group = parser.add_argument_group("search")
    group.add_argument(
        "--relaxation", choices=("paths", "knapsack"), help=f"default: {default_relaxation}"
    )
    group.add_argument(
        "--no-cover", dest="cover", action="store_false", help="leave out inequalities (12)"
    )
    group.add_argument(
        "--start",
        choices=("warm", "zero"),
        help="scaled prices from a warm start, or raw prices from zero (default for the paper's "
        "rules)",
    )
    group.add_argument("--max-iterations", type=_COUNT, metavar="N", help="the most oracle calls")
    group.add_argument(
        "--patience",
        type=_COUNT,
        metavar="N",
        help="stop after N calls with no better bound (default for the paper's rules: 100)",
    )
    group.add_argument(
        "--upper-bound",
        type=_SIGNED,
        metavar="COST",
        help="for the paper's step (default: the cost of a quick design)",
    )
    group.add_argument(
        "--time-limit", type=_NUMBER, metavar="SECONDS", help="then give the best bound so far"
    )
    group.add_argument("--float64", action="store_true", help="search in float64, not only prove")
    group.add_argument("--plot", metavar="FILE", help="draw the convergence: .png, .svg or .pdf")


def _add_sweep(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sweep")
    group.add_argument(
        "--rule",
        action="append",
        metavar="NAME",
        help="as for bound; repeat it, or separate names by commas",
    )
    group.add_argument(
        "--grid",
        action="append",
        default=[],
        metavar="ARGUMENT=VALUES",
        help="values of an argument of the one rule: 0.1,0.2 or, spaced geometrically, 0.001:2:32",
    )
    group.add_argument("--output", metavar="FILE", help="write the runs as CSV")
    group.add_argument(
        "--checkpoint", metavar="FILE", help="keep progress here, and resume from it"
    )
    _add_memory_limit(group)
    hosts = parser.add_argument_group("several hosts (run the same command on each)")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="where host 0 listens")
    hosts.add_argument("--hosts", type=_COUNT, metavar="N")
    hosts.add_argument("--host-index", type=_WHOLE, metavar="I", help="from 0 to N - 1")


def _add_training(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("training").add_argument
    add("--output", metavar="FILE", required=True, help="write the weights here, for --rule")
    add("--relaxation", choices=("paths", "knapsack"), help="default: paths")
    add("--max-iterations", type=_COUNT, default=100, metavar="N", help="of a run (default: 100)")
    add("--steps", type=_COUNT, default=150, metavar="N", help="of training (default: 150)")
    add("--held-out", type=_COUNT, metavar="N", help="files that only score (default: a fifth)")
    add("--checkpoint", metavar="FILE", help="keep progress here, and resume from it")
    add("--seed", type=_WHOLE, default=0, metavar="N", help="of training, and of what is held out")
    parser.set_defaults(cover=True, start=None, upper_bound=None, time_limit=None)


def _add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", metavar="FILE", help="write it as an SNDlib solution, in XML if it ends in .xml"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw it, as .png, .svg or .pdf")
    parser.add_argument("--progress-plot", metavar="FILE", help="draw the bound and cost over time")
    parser.add_argument(
        "--time-limit", type=_NUMBER, default=30.0, metavar="SECONDS", help="default: 30"
    )
    parser.add_argument(
        "--gap", type=_percent, metavar="PERCENT", help="stop at this gap, such as 1 or 0.5%%"
    )
    _add_memory_limit(parser)
    parser.add_argument("--initial", metavar="FILE", help="start from this solution")
    parser.add_argument("--seed", type=_WHOLE, default=0, metavar="N", help="of the search")


def _add_memory_limit(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--memory-limit", type=_NUMBER, default=2048, metavar="MIB", help="default: 2048"
    )


def _percent(text: str) -> float:
    """In percent, with or without the sign."""
    with contextlib.suppress(ValueError):
        if 0 <= (value := float(text.strip().removesuffix("%"))) <= 100:
            return value
    raise argparse.ArgumentTypeError(f"expected a percentage from 0 to 100, not {text!r}")


def _at_least(kind: type, least: float, wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf:
            raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")
        return value

    return parse


_SIGNED = _at_least(float, -sys.float_info.max, "a finite number")
_NUMBER = _at_least(float, 0, "a finite number of at least 0")
_WHOLE = _at_least(int, 0, "a whole number of at least 0")
_COUNT = _at_least(int, 1, "a whole number of at least 1")
