import json
from pathlib import Path

from tests.support.data import QUICK, as_csv, records


def test_the_gate_needs_the_target_and_rows_that_the_new_version_has_not_seen(run, server, name):
    for n in (30, 300):
        server.train(records(n, seed=n), name=name, params=QUICK)
    Path("own.csv").write_bytes(as_csv(records(300, seed=300)))
    Path("bare.csv").write_text("a,b,colour\n1,1,red\n")
    run("promote", f"{name}@1", "live", "--if-better", "own.csv")
    gate = "promote", name, "live", "--if-better"
    assert "trained on these rows" in run(*gate, "own.csv", code=6).stdout
    assert "need the target" in run(*gate, "bare.csv", code=1).stderr
    run(*gate, "absent.csv", code=2)
    assert "Move that alias" in run("delete", f"{name}@1", code=1).stderr
    assert json.loads(run("aliases", name, "--json").stdout)["aliases"][0]["version"] == 1
    assert "live" in run("models").stdout
    assert "no aliases" in run("aliases", name, "--delete", "live").output
