"""Where a split tends to move the multipliers, which tells its next child where to start."""

from typing import Any

import numpy as np

from lagrangejax.tree.open_nodes import Node

_NEWEST_SHARE = 0.15  # the least, in the average
_DOUBT = 0.5  # an average of n moves counts for n / (n + this)
_MOST_BYTES = 2**26


class Shifts:
    """Like pseudo-costs, but of the multipliers. A tree makes the same splits over and over."""

    def __init__(self, size: int) -> None:
        self._moves: dict[Any, tuple[int, Any]] = {}
        self._none = np.zeros(size, np.float32)

    def expected(self, node: Node) -> Any:
        """(N,) from the parent's multipliers to the node's."""
        if node.origin is None or node.multipliers is None:
            return self._none
        count, mean = self._moves.get(node.origin[0], (0, self._none))
        return count / (count + _DOUBT) * mean

    def record(self, node: Node, multipliers: Any) -> None:
        if node.origin is None or node.multipliers is None:
            return
        split, move = node.origin[0], multipliers - node.multipliers
        if np.isfinite(move).all():
            count, mean = self._moves.pop(split, (0, self._none))
            self._moves[split] = (
                count + 1,
                mean + max(1 / (count + 1), _NEWEST_SHARE) * (move - mean),
            )
        if len(self._moves) * move.nbytes > _MOST_BYTES:
            del self._moves[next(iter(self._moves))]  # the one that was used longest ago
