import pytest

from tests.support.data import records, slow_job


@pytest.fixture(scope="session")
def is_undisturbed(server):
    """Whether a model of `slow_job()` predicts exactly as one that nothing happened to."""
    rows = records(20, seed=9)
    expected = server.predict(server.train(**slow_job())["id"], rows)["predictions"]
    return lambda other, ref: (
        other.predict(other.finished(ref)["id"], rows)["predictions"] == expected
    )
