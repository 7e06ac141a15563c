"""How the numbers of a network are to be read."""

from dataclasses import dataclass

from lagrangejax.errors import InputError

LINK_MODELS = ("undirected", "bidirected", "directed")
CAPACITY_MODELS = ("explicit", "modular", "single-modular", "linear")


@dataclass(frozen=True)
class Model:
    """A planning model. The default is the paper's.

    Attributes:
        links: `undirected` (both directions share the capacity), `bidirected` (each direction has
            all of it) or `directed` (source to target only).
        capacities: `explicit` (at most one facility, once), `modular` (any whole numbers of
            them), `single-modular` (whole numbers of the smallest) or `linear` (fractions too).
        fixed_charge: whether a link with any capacity pays its setup cost.
        restrictions: what else the model asks for, in words, such as "single paths". Each only
            removes designs, so a lower bound may ignore it and a design may not.
    """

    links: str = "undirected"
    capacities: str = "explicit"
    fixed_charge: bool = False
    restrictions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for field, value, known in (
            ("links", self.links, LINK_MODELS),
            ("capacities", self.capacities, CAPACITY_MODELS),
        ):
            if not isinstance(value, str) or value not in known:
                raise InputError(f"{field} must be one of {', '.join(known)}, not {value!r}")
        if self.fixed_charge not in (True, False):
            raise InputError(f"fixed_charge must be True or False, not {self.fixed_charge!r}")
        words = self.restrictions
        if not isinstance(words, tuple | list) or not all(isinstance(w, str) for w in words):
            raise InputError(f"restrictions must be a tuple of strings, not {words!r}")
        object.__setattr__(self, "fixed_charge", bool(self.fixed_charge))
        object.__setattr__(self, "restrictions", tuple(words))
