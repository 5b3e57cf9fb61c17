"""The shape of the tree. import-linter holds the direction of imports."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "stream_kde"
MOST_MODULES = 15


def test_no_folder_is_crowded():
    sizes = {path.parent: len(list(path.parent.glob("*.py"))) for path in PACKAGE.rglob("__init__.py")}
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_the_tests_mirror_the_tree():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {"benchmarks", "deploy", "faults"}
