"""Every function, class and method of the first release still takes its arguments, but for those in `lost.txt`."""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

from benchmarks import releases
from benchmarks.measure import BenchmarkError
from tests.support.processes import unavailable

HERE = Path(__file__).parent
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def released_modules(folder):
    try:
        releases.export(releases.FIRST_RELEASE, folder)
    except BenchmarkError as error:
        unavailable(str(error))
    for path in (folder / "stream_kde").rglob("*.py"):
        module = ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")
        yield module, ast.parse(path.read_bytes())


def public(parent):
    nodes = [node for node in parent.body if isinstance(node, (ast.ClassDef, *FUNCTIONS))]
    return [node for node in nodes if not node.name.startswith("_") or node.name == "__init__"]


def takes_its_arguments(function, released):
    """With the fewest and with all of them, by position and by name."""

    def names(arguments):
        return [argument.arg for argument in arguments if argument.arg not in ("self", "cls")]

    present = inspect.signature(function)
    present = present.replace(parameters=[each for name, each in present.parameters.items() if name != "self"])
    positional, keywords = names(released.args), names(released.kwonlyargs)
    needed = [name for name, default in zip(keywords, released.kw_defaults, strict=True) if default is None]
    try:
        present.bind(*positional[: len(positional) - len(released.defaults)], **dict.fromkeys(needed))
        present.bind(*positional, **dict.fromkeys(keywords))
        present.bind(**dict.fromkeys(positional + keywords))
    except TypeError:
        return False
    return True


def lost_from(owner, path, parent):
    for node in public(parent):
        name, present = f"{path}.{node.name}", getattr(owner, node.name, None)
        if present is None:
            yield name
        elif isinstance(node, ast.ClassDef):
            yield from lost_from(present, name, node)
        elif callable(present) and not takes_its_arguments(present, node.args):
            yield name


@pytest.mark.filterwarnings("ignore:stream_kde.* has moved")
def test_nothing_more_is_lost(tmp_path):
    lost = set()
    for name, source in released_modules(tmp_path):
        if public(source):
            try:
                lost.update(lost_from(importlib.import_module(name), name, source))
            except ModuleNotFoundError:
                lost.add(name)
    known = {line for line in (HERE / "lost.txt").read_text().splitlines() if not line.startswith("#")}
    assert lost == known
