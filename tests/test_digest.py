"""The script that proves that a change alters nothing."""

import subprocess
import sys

from tests.support.checkouts import ROOT, copy_packages

NUDGE = """

def _nudged(self, X, _flags=BoulevardRegressor.predict_flags):
    return [[*flags, "nudged"] for flags in _flags(self, X)]


def _last_digit(self, X, y, _score=BoulevardRegressor.score):
    return _score(self, X, y) * (1 + 1e-15)


BoulevardRegressor.predict_flags, BoulevardRegressor.score = _nudged, _last_digit
"""


def digest(*arguments):
    command = [sys.executable, "-m", "scripts.digest", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_a_digest_is_the_same_on_any_number_of_threads():
    first, second = (digest("tuned_series", "--threads", threads) for threads in (1, 3))
    assert first.returncode == 0, first.stderr
    assert first.stdout == second.stdout
    for part in ("file/ensemble", "estimator/explain", "http/forecast"):
        assert f"  tuned_series/{part}\n" in first.stdout


def test_it_names_the_parts_that_another_checkout_answers_differently(tmp_path):
    copy_packages(str(ROOT), tmp_path)
    with (tmp_path / "boulevard_core" / "estimator.py").open("a") as source:
        source.write(NUDGE)
    found = digest("poisson", "--against", tmp_path)
    assert found.returncode == 1, found.stderr
    flags, score, count = found.stdout.splitlines()
    assert flags.startswith("poisson/estimator/flags/value/0: ['nudged'] -> []")
    assert score.startswith("poisson/estimator/score/value: ")
    assert count.startswith("2 of ")
