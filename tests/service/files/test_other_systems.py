"""The reader of workbooks and Parquet, on simulations of systems that the tests do not run on."""

import errno
import io

import polars as pl
import pytest

from service.files import TableLimitError, TableLimits, read_table

MACOS = """
import resource
def refuse(kind, limits):
    raise ValueError("current limit exceeds maximum limit")
resource.setrlimit = refuse
"""


@pytest.fixture
def read_with(tmp_path, monkeypatch):
    """Reads a small Parquet file, with this code run first in the reader's process."""

    def read(code, **options):
        (tmp_path / "sitecustomize.py").write_text(code)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        file = io.BytesIO()
        pl.DataFrame({"a": [1, 2, 3]}).write_parquet(file)
        return read_table(file.getvalue(), **options)

    return read


def test_a_system_that_refuses_limits_still_reads(read_with):
    assert read_with(MACOS).n_rows == 3


def test_and_still_bounds_the_memory(read_with):
    greedy = "import polars, time\n"
    greedy += "polars.scan_parquet = lambda *_, **__: (b'x' * 600 * 2**20, time.sleep(30))"
    with pytest.raises(TableLimitError):
        read_with(MACOS + greedy, limits=TableLimits(max_bytes=2**20))


def test_a_reader_that_cannot_start_does_not_blame_the_file(read_with):
    with pytest.raises(ChildProcessError, match="fastexcel"):
        read_with("import sys; sys.modules['fastexcel'] = None")


def test_a_full_disk_in_the_words_of_windows(read_with):
    full = "import polars\ndef fail(*_): raise OSError('Espace insuffisant (os error 112)')\n"
    with pytest.raises(OSError, match="space") as raised:
        read_with(full + "polars.DataFrame.write_ipc = fail")
    assert raised.value.errno == errno.ENOSPC
