import csv
import json
import re

from tests.support.examples import ROOT, run_examples


def test_the_shell_examples_lead_to_an_interval(server):
    printed = run_examples("README.md", "bash", ROOT, server)
    model, end = json.JSONDecoder().raw_decode(printed)
    [row] = json.JSONDecoder().raw_decode(printed, end)[0]["predictions"]
    assert model["status"] == "ready"
    band = row["reproduction_interval"]
    assert 1300 < band["lower"] < row["estimate"] < band["upper"] < 1750
    written = list(csv.DictReader(printed.splitlines()[-4:]))
    assert float(written[0]["estimate"]) == row["estimate"]


def test_the_python_examples_run(server, tmp_path):
    assert re.search(r"shape: \(3, 6\)", run_examples("README.md", "python", ROOT, server))
    assert "learning_rate" in run_examples("docs/estimator.md", "python", tmp_path)


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name} links to {path}#{anchor}"
