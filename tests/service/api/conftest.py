import contextlib

import pytest

from groundshift.store.embedded import EmbeddedRedis
from tests.service.api.harness import Api


@pytest.fixture
def redis_server(tmp_path):
    with EmbeddedRedis(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def start_api(redis_server, tmp_path):
    with contextlib.ExitStack() as stack:

        def start(**options):
            api = Api(redis_server.url, tmp_path / "data", **options)
            stack.callback(api.close)
            api.report()
            return api

        yield start


@pytest.fixture
def api(start_api):
    return start_api()
