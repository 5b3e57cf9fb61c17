"""Errors that a user can act on."""

import importlib
from types import ModuleType


class UserError(ValueError):
    """A problem with the user's input or setup. Commands print its message, with no traceback."""


class UnavailableError(Exception):
    """The answer is not known just now. The message says why."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UserError(
            f"{purpose} needs the '{extra}' extra: run  pip install '.[{extra}]'  in a clone of stream-kde"
        ) from error
