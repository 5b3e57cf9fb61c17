"""The optional compiled modules, which are built where the installation finds a C compiler."""

import importlib
import os
from types import ModuleType

PURE_PYTHON_VARIABLE = "STREAM_KDE_PURE_PYTHON"


def load(name: str) -> ModuleType | None:
    """The module, unless it was not built or the environment turns all of them off."""
    if os.environ.get(PURE_PYTHON_VARIABLE, "").lower() not in ("", "0", "false"):
        return None
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
