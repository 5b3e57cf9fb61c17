import pytest

from tests.events.mock_registry import MockRegistry

pytest.register_assert_rewrite("tests.events.decoding", "tests.events.published")


@pytest.fixture
def registry():
    with MockRegistry() as running:
        yield running
