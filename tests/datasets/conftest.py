import pytest

from tests.forrest_server import ForrestServer


@pytest.fixture(autouse=True)
def server(shared_data, tmp_path, monkeypatch):
    """No test here may reach the real host."""
    with ForrestServer(shared_data / "forrest") as server:
        for name, value in server.environment(tmp_path / "data").items():
            monkeypatch.setenv(name, value)
        yield server
