import pytest


@pytest.fixture
def toml(tmp_path):
    """Write a settings file from text or bytes, and return its path."""

    def write(content):
        path = tmp_path / "settings.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
