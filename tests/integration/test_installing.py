"""The package away from the checkout, on the dependencies that are installed here."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx

from service.examples import PATIENT
from tests.support.processes import Server, problem
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]


def test_a_wheel_serves_and_its_first_start_says_what_it_waits_for(tmp_path, server):
    source, home = tmp_path / "source", tmp_path / "venv"
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "*.db*")
    shutil.copytree(ROOT, source, ignore=ignored)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    [wheel] = (source / "dist").glob("*.whl")
    venv.create(home, symlinks=True)
    install = [sys.executable, "-m", "pip", "--python", home / "bin" / "python", "install"]
    subprocess.run([*install, "--no-deps", "--no-index", wheel], check=True, capture_output=True)
    shutil.rmtree(source)
    # A path file adds the dependencies, but not the hook that points at the checkout.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    launcher = [str(home / "bin" / "boulevard"), "serve"]
    with Server(tmp_path, "--demo", launcher=launcher, training_nice=0) as installed:
        for name in ("PYTHONPATH", "NUMBA_CACHE_DIR"):
            installed.env.pop(name, None)
        installed.start()

        def readiness():
            try:
                return installed.http.get("/health/ready")
            except httpx.TransportError:
                assert installed.popen.poll() is None, installed.log

        assert "compile" in problem(eventually(readiness, "an answer"), 503, "starting")["detail"]
        assert "Compiling" in installed.log
        found = installed.ready().predict("demo", PATIENT)
        assert found["predictions"] == server.predict("demo", PATIENT)["predictions"]
        assert installed.http.get("/docs").is_success
