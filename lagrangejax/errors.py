"""The exceptions that the library raises. Each message names the cause."""


class LagrangeJaxError(Exception):
    """Base of every error that bad input can cause."""


class InputError(LagrangeJaxError, ValueError):
    """A file, array or argument is not what it must be."""

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        self.cause, self.file, self.line = cause, file, line
        place = [] if file is None else [file]
        if line is not None:
            place.append(f"line {line}")
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)


class LimitError(InputError):
    """The input is past a stated limit, or its arrays could not fit in memory."""


class UnsupportedError(LagrangeJaxError, ValueError):
    """The network is valid, but this method cannot treat its model."""


class InfeasibleError(LagrangeJaxError, ValueError):
    """No design can carry the demands."""
