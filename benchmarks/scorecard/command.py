"""One run of the scorecard, from its options to its tables."""

import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from importlib import import_module
from types import ModuleType

from benchmarks.report import markdown, print_table
from benchmarks.scorecard.compare import measures, movements
from benchmarks.scorecard.environment import ROOT
from benchmarks.scorecard.page import write
from benchmarks.scorecard.product import Product, copy_of
from benchmarks.scorecard.runner import Case, Runner
from benchmarks.scorecard.study import Results, Study
from benchmarks.tables.files import locate

HEADLINE_PARTS = ["accuracy", "intervals", "forecasts", "speed"]


def run(options: Namespace) -> int:
    """Return the exit status, which is 1 if any case failed."""
    os.environ.setdefault("NUMBA_CACHE_DIR", str(options.cache / "compiled"))
    parts = {name: import_module(f"benchmarks.parts.{name}") for name in options.parts}
    studies = [study for part in parts.values() for study in part.STUDIES]
    products = [copy_of(options.against, options.cache)] if options.against else []
    products.append(copy_of(options.commit, options.cache))

    cases, skipped = _plan(studies, products, options)
    runner = Runner(options.cache, options.processes)
    runner.run(cases)
    results = [runner.results(product, studies) for product in products]

    for part in parts.values():
        for name, block in part.report(results[-1]).items():
            print(f"\n### {name.capitalize()}\n\n{block}")
    if options.against:
        levels = {k: v for part in parts.values() for k, v in getattr(part, "LEVELS", {}).items()}
        print(f"\n### What moved\n\n{movements(results[0], results[1], studies)}")
        print(f"\n### Beside {options.against}\n\n{measures(products, results, studies, levels)}")
    _print_costs(parts, runner)

    if skipped:
        print(f"\nSkipped for want of --data: {', '.join(skipped)}")
    for case in runner.failed:
        print(f"\nFailed: {case}")
    if options.commit:
        print("\nThe docs describe the working tree, and were left alone.")
    else:
        publish(parts, results[-1])
    return 1 if runner.failed else 0


def _plan(
    studies: Sequence[Study], products: Sequence[Product], options: Namespace
) -> tuple[list[Case], list[str]]:
    """The cases to run, and the names of the tables that are not to be had."""
    cases, skipped = [], set()
    for study in studies:
        for name, seed in study.chosen(options.quick):
            if table := locate(name, options.data, options.cache):
                measured = products[-1:] if study.subject == "peer" else products
                cases += [Case(study, table, seed, product) for product in measured]
            else:
                skipped.add(name)
    return cases, sorted(skipped)


def _print_costs(parts: Mapping[str, ModuleType], runner: Runner) -> None:
    """For keeping the run within its budget. A server's own time is not counted."""
    rows = []
    for name, part in parts.items():
        peers = sum(runner.cost[each.name] for each in part.STUDIES if each.subject == "peer")
        ours = sum(runner.cost[each.name] for each in part.STUDIES) - peers
        rows.append([name, f"{ours / 60:.1f}", f"{peers / 60:.1f}"])
    print_table("Minutes of processor time, cached cases too", ["Part", "Ours", "Peers"], rows)


def is_complete(studies: Sequence[Study], results: Results) -> bool:
    """Whether every case of a full run has its figures."""
    return all(len(results[each.name]) == len(each.chosen(quick=False)) for each in studies)


def publish(parts: Mapping[str, ModuleType], results: Results) -> None:
    """Write the docs' tables, but never those of a part that lacks some of its cases."""
    complete = [name for name, part in parts.items() if is_complete(part.STUDIES, results)]
    for name in complete:
        write(ROOT / "docs" / "benchmarks.md", parts[name].report(results))
    if set(HEADLINE_PARTS) <= set(complete):
        rows = [row for name in HEADLINE_PARTS for row in parts[name].headline(results)]
        write(ROOT / "README.md", {"headline": markdown(["Measure", "Result"], rows)})
        complete.append("the README")
    print(f"\nWritten to the docs: {', '.join(complete) or 'nothing, since no part ran in full'}.")
