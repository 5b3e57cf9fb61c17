import pytest

from tests.formats.mock_registry import MockRegistry

pytest.register_assert_rewrite("tests.formats.decoding", "tests.formats.published")


@pytest.fixture
def registry():
    with MockRegistry() as running:
        yield running
