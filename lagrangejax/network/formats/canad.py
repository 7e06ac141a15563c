"""The Canad instances of fixed-charge network design, as .dow and as .dat.

Both start with a line `n m K`, and have directed links with one facility each. The first link's
line tells them apart: it has seven numbers in .dow and five in .dat.
"""

import re

import numpy as np

from lagrangejax.network.formats.draft import Draft
from lagrangejax.network.formats.text import Source, quote
from lagrangejax.network.formats.tokens import Tokens, without_comments
from lagrangejax.network.limits import MAX_NUMBER, require_count, require_memory
from lagrangejax.network.network import Floats

_MARK = re.compile(r"MULTIGEN\.DAT\s*:?", re.IGNORECASE)
_NUMBER = r"[-+]?\d[\d.,eE+-]*"
# Three or more numbers that fill whole lines. Whatever is above them is a title.
_START = re.compile(
    rf"^[^\S\n]*(?:{_NUMBER}\s+){{2}}{_NUMBER}(?:[^\S\n]+{_NUMBER})*[^\S\n]*$", re.M
)


def recognise(source: Source) -> bool:
    head = without_comments(source.text[: 2**16])
    start = _START.search(head)
    return bool(_MARK.search(head) or (start and "(" not in head[start.start() :]))


def parse(source: Source) -> Draft:
    text, marks = _MARK.subn("", without_comments(source.text), count=1)
    start = _START.search(text, 0, 2**16)
    if start is None:
        raise source.error("expected a line with the numbers of nodes, links and demands")
    body = "\n" * text.count("\n", 0, start.start()) + text[start.start() :]
    tokens, draft = Tokens(Source(source.file, body)), Draft(source)
    draft.settings = {"links": "directed"}
    n, m, k = (_count(tokens, what) for what in ("nodes", "links", "demands"))
    for node in range(1, n + 1):
        draft.add_node(tokens.line, str(node))
    if marks or _is_dow(body, m, k):
        _read_dow(tokens, draft, n, m, k)
    else:
        _read_dat(tokens, draft, n, m, k)
    return draft


def _is_dow(body: str, m: int, k: int) -> bool:
    lines = body.lstrip()[: 2**16].split("\n")
    widths = [width for line in lines[:200] if (width := len(line.split()))]
    if widths[:2] in ([3, 7], [3, 5]):
        return widths[1] == 7
    size = 3 + 7 * m + 3 * k  # the lines are broken elsewhere, so go by the count
    return len(body.split(maxsplit=size)) == size


def _count(tokens: Tokens, what: str) -> int:
    count = _whole(tokens, f"the number of {what}", 0, MAX_NUMBER)
    require_count(count, what, tokens.source.file, tokens.line)
    return count


def _whole(tokens: Tokens, what: str, low: int, high: float) -> int:
    value = tokens.number(what)
    if not value.is_integer():
        raise tokens.error(f"{what} must be a whole number, not {value:g}")
    if not low <= value <= high:
        raise tokens.error(f"{what} must be from {low} to {high}, not {value:.0f}")
    return int(value)


def _node(tokens: Tokens, n: int) -> str:
    value = tokens.number("a node")
    if not (value.is_integer() and 1 <= value <= n):
        raise tokens.error(f"unknown node {value:g}: nodes are numbered from 1 to {n}")
    return str(int(value))


def _end_row(tokens: Tokens, first_line: int) -> None:
    """Refuse a row that ends inside a later line, as then a number is missing or extra."""
    if tokens.line > first_line and tokens.on_same_line():
        tokens.line = first_line
        raise tokens.error("a number is missing, or the counts in the first line are wrong")


def _read_dow(tokens: Tokens, draft: Draft, n: int, m: int, k: int) -> None:
    for link in range(1, m + 1):
        tokens.subject = f"link L{link} of {m}"
        tail, line = _node(tokens, n), tokens.line
        ends = tail, _node(tokens, n)
        draft.add_link(line, f"L{link}", ends, routing_cost=tokens.number("the unit cost"))
        draft.add_facility(line, tokens.number("the capacity"), tokens.number("the fixed cost"))
        tokens.number("the sixth number", least=-MAX_NUMBER)
        tokens.number("the seventh number", least=-MAX_NUMBER)
        _end_row(tokens, line)
    for demand in range(1, k + 1):
        tokens.subject = f"demand D{demand} of {k}"
        origin, line = _node(tokens, n), tokens.line
        ends = origin, _node(tokens, n)
        draft.add_demand(line, f"D{demand}", ends, tokens.number("the value"))
        _end_row(tokens, line)
    tokens.subject = ""
    if not tokens.at_end():
        extra = quote(tokens.take("more"))
        raise tokens.error(f"{extra} follows the {m} links and {k} demands that the file announces")
    if _last_number_is_cut(tokens.source.text, k):
        raise tokens.error("the last number is shorter than its column. Is the file cut off?")


def _last_number_is_cut(text: str, k: int) -> bool:
    """In right-aligned columns, a last line that is unfinished and short has lost digits."""
    *others, last = text.rsplit("\n", 4)[1:] or [""]
    if k < 4 or len(others) < 3 or len({len(line) for line in others}) > 1:
        return False
    ends = [[word.end() for word in re.finditer(r"\S+", line)] for line in (others[-1], last)]
    padded = "  " in last.lstrip() and len(ends[1]) == len(ends[0]) == 3
    return padded and ends[1][:2] == ends[0][:2] and len(last) < ends[0][2]


def _read_dat(tokens: Tokens, draft: Draft, n: int, m: int, k: int) -> None:
    require_memory(6 * 8 * m * k, f"the costs of {k:,} demands on {m:,} links")
    # A commodity that a link does not list may not use it.
    cost, limit, capacity = np.zeros((m, k)), np.zeros((m, k)), np.zeros(m)
    links = []
    for link in range(m):
        tokens.subject = f"link L{link + 1} of {m}"
        tail, line = _node(tokens, n), tokens.line
        ends = tail, _node(tokens, n)
        fixed_cost, capacity[link] = tokens.number("the fixed cost"), tokens.number("the capacity")
        links.append((line, ends, fixed_cost))
        count = _whole(tokens, "the number of commodities", 0, k)
        _end_row(tokens, line)
        rows: dict[int, tuple[float, float]] = {}
        for _ in range(count):
            commodity, line = _whole(tokens, "a commodity", 1, k) - 1, tokens.line
            if commodity in rows:
                raise tokens.error(f"commodity {commodity + 1} is repeated")
            rows[commodity] = tokens.number("a unit cost"), tokens.number("a limit")
            _end_row(tokens, line)
        if rows:
            cost[link, list(rows)], limit[link, list(rows)] = zip(*rows.values(), strict=True)

    sizes = _read_supplies(tokens, draft, n, k)
    shared = k > 0 and bool((cost == cost[:, :1]).all())
    for link, (line, ends, fixed_cost) in enumerate(links):
        draft.add_link(line, f"L{link + 1}", ends, routing_cost=cost[link, 0] if shared else 0.0)
        draft.add_facility(line, capacity[link], fixed_cost)
    if k and not shared:
        draft.commodity_cost = cost
    if (limit < np.minimum(sizes, capacity[:, None])).any():
        draft.commodity_limit = limit


def _read_supplies(tokens: Tokens, draft: Draft, n: int, k: int) -> Floats:
    """Add each commodity as a demand, and return their (K,) sizes."""
    supplies: dict[int, list[tuple[float, str, int]]] = {}
    while not tokens.at_end():
        tokens.subject = "supplies"
        commodity, line = _whole(tokens, "a commodity", 1, k), tokens.line
        tokens.subject = f"commodity {commodity}"
        node, rows = _node(tokens, n), supplies.setdefault(commodity, [])
        rows.append((tokens.number("the supply", least=-MAX_NUMBER), node, line))
        _end_row(tokens, line)

    sizes = np.zeros(k)
    for commodity in range(1, k + 1):
        tokens.subject = f"commodity {commodity}"
        rows = supplies.get(commodity, [])
        if len(rows) < 2:
            raise tokens.error("the file ends without its source and its sink. Is it cut off?")
        rows = [row for row in rows if row[0]] or rows[:2]
        tokens.line = rows[-1][2]
        if len(rows) != 2:
            raise tokens.error("it must have exactly one source and one sink")
        (supply, origin, line), (sunk, sink, _) = sorted(rows, key=lambda row: -row[0])
        if supply != -sunk:
            raise tokens.error(f"its supplies {supply:g} and {sunk:g} do not add up to zero")
        draft.add_demand(line, f"D{commodity}", (origin, sink), supply)
        sizes[commodity - 1] = supply
    return sizes
