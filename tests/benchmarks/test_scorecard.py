"""The scorecard's own arithmetic and bookkeeping. Nothing here needs a peer or a real table."""

import ast
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import scores
from benchmarks.__main__ import PARTS
from benchmarks.parts import accuracy, advice, forecasts, intervals, monitor, speed
from benchmarks.scorecard import page, size
from benchmarks.scorecard.command import is_complete
from benchmarks.scorecard.compare import change_of
from benchmarks.scorecard.environment import ROOT
from benchmarks.scorecard.fingerprint import fingerprint
from benchmarks.scorecard.product import Product
from benchmarks.scorecard.runner import Case, Runner
from benchmarks.scorecard.study import Study, Table
from benchmarks.scorecard.worker import Worker, verify_imports

MODULES = [accuracy, intervals, forecasts, advice, monitor, speed]
HERE = Product("here", ROOT, {"core": "a"}, "")


def cases_of(values, name):
    """`values` are [table, seed]."""
    index = pd.MultiIndex.from_product(map(range, np.shape(values)), names=["table", "seed"])
    return pd.DataFrame({name: np.ravel(values)}, index)


def test_crps_is_near_its_closed_form_for_a_normal_forecast():
    y = np.linspace(-2, 2, 41)
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    quantiles = np.tile(stats.norm.ppf(scores.CRPS_LEVELS), (len(y), 1))
    assert scores.crps(quantiles, y) == pytest.approx(exact.mean(), rel=0.005)


def test_an_interval_pays_for_its_width_and_its_misses():
    lower, upper, aim = np.zeros(3), np.full(3, 2.0), np.array([-1, 2, 2.5])
    assert scores.interval_scores(lower, upper, aim, 0.9) == pytest.approx([22, 2, 12])
    assert scores.coverage(lower, upper, aim) == pytest.approx(100 / 3)


def test_true_counts_cover_their_level_once_ties_are_split():
    counts = stats.poisson(1.5)
    y = counts.ppf(np.linspace(0, 1, 10_001)[1:-1])
    assert scores.coverage(*counts.interval(0.9), y) > 97
    split = scores.split_coverage(counts.cdf(y - 1), counts.cdf(y), 0.9)
    assert split == pytest.approx(90, abs=0.05)


def test_a_panel_is_scored_by_its_calendar_and_each_series_own_scale(tmp_path):
    """One series rises by 1 a year and one by 10, so the naive forecast is 1, 2 and 3 units off."""
    rows = pd.DataFrame({"state": np.repeat(["a", "b"], 20), "year": np.tile(np.arange(20), 2)})
    rows["violent"] = rows["year"] * np.repeat([1, 10], 20)
    rows.drop(index=25).to_csv(tmp_path / "crime.csv", index=False)
    table = Table("series/crime", tmp_path / "crime.csv")
    assert forecasts.of_naive(table, 1) == {"MASE": pytest.approx(2)}
    assert set(forecasts.Cut(table, 1).future["year"]) == {14, 15, 16}


def test_the_noise_is_that_of_a_paired_t_test_over_tables():
    rng = np.random.default_rng(0)
    before = rng.lognormal(0, 3, (8, 1)) * rng.lognormal(0, 0.2, (8, 3))
    after = before * rng.lognormal(0.02, 0.01, (8, 3))
    change = change_of(cases_of(before, "RMSE"), cases_of(after, "RMSE"), "RMSE")
    test = stats.ttest_rel(np.log(after).mean(axis=1), np.log(before).mean(axis=1))
    ends = change.after - change.before + np.array([-1, 1]) * change.noise
    assert ends == pytest.approx(test.confidence_interval())
    assert change.moved


def test_only_cases_that_both_commits_ran_are_compared():
    before = cases_of([[90, 91], [80, 81]], "covers %")
    change = change_of(before, before.iloc[:3], "covers %")
    assert change.before == change.after == 85.25
    assert not change.moved
    assert change_of(before, before, "another") is None


def test_statements_are_counted_without_docstrings():
    source = '"""A."""\nX = 1\n"""B."""\ndef f():\n    """C."""\n    if X:\n        return "D"'
    assert size.statements(ast.parse(source)) == 4


@pytest.mark.parametrize(
    ("source", "named"),
    [
        ("A = 1\nB: float = -0.5\nC = 2 * A\nD = 'text'\nE = True", 3),
        ("A, B, C = 1, 2, 3\ndef f(x=4):\n    y = 5", 3),
        ("A = (1, 2, 3)", 0),
        ("A = {'a': 1, 'b': Settings(b=2, c=3)}", 0),
        ("class A:\n    a = 1\n    b: int = 2\n    c = 3", 0),
    ],
)
def test_bundling_constants_does_not_lower_their_count(source, named):
    assert size.named_numbers(ast.parse(source)) == named
    assert size.all_numbers(ast.parse(source)) == 3


def test_a_fingerprint_follows_what_a_case_uses_and_nothing_else(tmp_path_factory):
    def digest(used=1, unused=1, docstring="A."):
        root = tmp_path_factory.mktemp("code")
        (root / "benchmarks").mkdir()
        (root / "benchmarks/b.py").write_text(f"N = {used}\nM = {unused}\ndef f(): return N")
        (root / "benchmarks/a.py").write_text(
            f'from benchmarks.b import M, f\ndef case():\n    "{docstring}"\n    return f()'
        )
        return fingerprint("benchmarks.a", "case", root)

    assert digest() == digest(unused=2) == digest(docstring="B.") != digest(used=2)


def test_a_failure_loses_one_case_and_the_cache_goes_by_product_and_data(tmp_path, monkeypatch):
    file = tmp_path / "rmse.csv"
    file.write_text("method,t\nm,2\n")
    (tmp_path / "empty.csv").touch()
    study = Study("s", accuracy.published, ["bad", "good"])
    bad = Case(study, Table("bad", tmp_path / "empty.csv"), 0, HERE)
    good = Case(study, Table("good", file), 0, HERE)
    runner = Runner(tmp_path, processes=1)
    runner.run([bad, good])
    results = runner.results(HERE, [study])
    assert runner.failed == [bad]
    assert results["s"].to_dict() == {"tabarena/t|m": {("good", 0): 2}}
    assert not is_complete([study], results)

    monkeypatch.delattr(Worker, "run")
    again = Runner(tmp_path, processes=1)
    again.run([good])
    assert again.results(HERE, [study])["s"].equals(results["s"])
    other_code = good._replace(product=HERE._replace(digests={"core": "b"}))
    other_data = good._replace(table=bad.table._replace(name="good"))
    assert len({case.key() for case in (good, other_code, other_data, good._replace(seed=1))}) == 4


def test_a_worker_outlives_a_crash():
    worker = Worker(ROOT, threads=1)
    with pytest.raises(RuntimeError, match="terminated abruptly"):
        worker.run(os._exit, 1)
    assert worker.run(abs, -2)[0] == 2
    worker.close()


def test_code_from_another_folder_is_refused():
    verify_imports(ROOT)
    with pytest.raises(ImportError, match="and not from"):
        verify_imports(Path("/elsewhere"))


def test_only_the_named_block_is_rewritten(tmp_path):
    path = tmp_path / "page.md"
    template = "A\n<!-- scorecard: x -->\n{}\n\n<!-- end -->\nB\n<!-- scorecard: y -->\nkept"
    path.write_text(template.format("old"))
    page.write(path, {"x": "new"})
    assert path.read_text() == template.format("new")
    for name in ("y", "z"):
        with pytest.raises(ValueError, match="has no"):
            page.write(path, {"x": "lost", name: "new"})
    assert path.read_text() == template.format("new")


@pytest.mark.parametrize("part", MODULES, ids=PARTS)
def test_a_part_can_report_on_no_cases_and_its_tables_have_a_place(part, tmp_path):
    blocks = part.report(Runner(tmp_path, processes=1).results(HERE, part.STUDIES))
    text = (ROOT / "docs/benchmarks.md").read_text()
    assert blocks
    assert all(f"<!-- scorecard: {name} -->" in text for name in blocks)
    for study in part.STUDIES:
        assert set(study.chosen(quick=True)) <= set(study.chosen(quick=False))
