"""A user's own folder, and a simulation of what Windows does differently."""

from tests.conftest import SETTINGS
from tests.support.data import QUICK, as_csv, records
from tests.support.processes import Server

WINDOWS = """
import mimetypes, os, sys
del os.nice, os.sched_getaffinity
mimetypes.add_type("text/plain", ".js")

def refuse_open_files(event, arguments):
    if event in ("open", "os.remove") and "/uploads/boulevard-" in str(arguments[0]):
        for number in os.listdir("/proc/self/fd"):
            if os.path.realpath(f"/proc/self/fd/{number}") == str(arguments[0]):
                raise PermissionError(13, "The file is being used by another process")

sys.addaudithook(refuse_open_files)
"""


def test_in_a_users_folder_on_windows(tmp_path):
    for name in ("signal", "random", "numpy", "service", "multiprocessing"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('This is a script of the user')")
    site, uploads = tmp_path / "site", tmp_path / "uploads"
    site.mkdir()
    uploads.mkdir()
    (site / "sitecustomize.py").write_text(WINDOWS)
    with Server(tmp_path, **SETTINGS) as server:
        server.env |= {"PYTHONPATH": str(site), "TMPDIR": str(uploads)}
        model = server.start().ready().train(records(), params=QUICK)["id"]

        large = as_csv([row | {"note": "x" * 50_000} for row in records()])
        for body in ({"content": large}, {"files": {"file": large}}):
            found = server.http.post(f"/models/{model}/predict", **body)
            assert len(found.raise_for_status().json()["predictions"]) == 200
        assert list(uploads.iterdir()) == []
        script = server.http.get("/docs/assets/swagger-ui-bundle.js")
        assert script.headers["content-type"].startswith("text/javascript")
