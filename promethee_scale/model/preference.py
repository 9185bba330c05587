"""The six preference functions, as one table."""

from typing import Literal, NamedTuple


class PreferenceFunction(NamedTuple):
    """P(d) is 0 up to a lower threshold, 1 past an upper one, and `between` in the window that they enclose."""

    lower: str | None
    """The parameter that gives the lower threshold. None stands for 0."""
    upper: str | None
    between: Literal["half", "ramp", "bell"]

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name in (self.lower, self.upper) if name))


FUNCTIONS = {
    "usual": PreferenceFunction(None, None, "half"),
    "u_shape": PreferenceFunction("q", "q", "half"),
    "v_shape": PreferenceFunction(None, "p", "ramp"),
    "level": PreferenceFunction("q", "p", "half"),
    "linear": PreferenceFunction("q", "p", "ramp"),
    "gaussian": PreferenceFunction(None, "s", "bell"),
}

TIE = 1e-12
"""Neighbouring flows this close share a rank."""
