"""The errors and the warning that the library raises."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from promethee_scale.model.locations import redact


class PrometheeError(Exception):
    """The base of every error that promethee-scale raises on purpose."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class JobError(PrometheeError):
    """The job or the call is wrong."""


class InputError(PrometheeError):
    """The data cannot be read as the job describes it."""


class RunError(PrometheeError):
    """The job is sound but the run failed, so another try may succeed."""


class PrometheeWarning(UserWarning):
    """The result stands, but the data or the job deserves a look."""


def refuse(problems: Sequence[str], error: type[PrometheeError] = JobError, subject: str = "The job") -> None:
    """Raise one error for all the problems, if there are any."""
    if len(problems) == 1:
        raise error(problems[0])
    if problems:
        raise error(f"{subject} has {len(problems)} problems:\n" + "\n".join(f"  - {text}" for text in problems))


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise JobError(
            f"{feature} needs the '{extra}' extra: pip install 'promethee-scale[{extra}]' "
            f"(in a checkout: pip install '.[{extra}]')."
        ) from error
