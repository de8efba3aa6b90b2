import os
from contextlib import closing

import pytest

from tests.deploy.network import Network, obstacle


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    if reason := obstacle():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with Network(tmp_path_factory.mktemp("network")) as network:
        yield network


@pytest.fixture(scope="module")
def stream(site):
    """One subscriber, which does nothing but read from a module's first test to its last."""
    with closing(site.watch("desk")) as stream:
        yield stream
