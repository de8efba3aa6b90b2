import pytest

from swarmfix.logs.read import read_log
from swarmfix_core.settings.options import Options


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and gives the path."""

    def save(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(saved):
    """Reads a log from its text, with options."""
    return lambda content, columns=None, **options: read_log(
        saved(content), Options(**options), columns
    )
