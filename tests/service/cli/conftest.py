import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.support.data import QUICK, records


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    """Runs the command in this process, in a folder of its own, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, code=0, stdin=None, **variables):
        env = {"BOULEVARD_URL": server.url, "BOULEVARD_API_KEY": None, "FORCE_COLOR": None}
        result = CliRunner().invoke(
            app, list(map(str, arguments)), stdin, env | variables, catch_exceptions=False
        )
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture(scope="module")
def model(server):
    return server.train(records(), params=QUICK)
