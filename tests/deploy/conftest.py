import os

import pytest


@pytest.fixture(scope="session")
def unavailable():
    """Skips a test that this machine cannot run, for the reason given. In CI it fails."""
    return pytest.fail if os.environ.get("CI") == "true" else pytest.skip
