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
    assert row["prediction_interval"]["lower"] < band["lower"]


def test_the_pages_sample_is_the_tutorials_table(server):
    assert server.http.get("/page/flats.csv").content == (ROOT / "examples/flats.csv").read_bytes()


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name} links to {path}#{anchor}"
