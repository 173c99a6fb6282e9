"""The package away from the checkout, on the dependencies that are installed here."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx

from boulevard_core.compiled.jit import CACHE_FOLDER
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
        # As if a first start had been cut off near its end, which spares a minute of compiling.
        kernels = packages / "boulevard_core" / "compiled" / "__pycache__" / CACHE_FOLDER.name
        shutil.copytree(CACHE_FOLDER, kernels, ignore=shutil.ignore_patterns("complete", "prod*"))
        trainer = eventually(installed.start().trainer, "a trainer")
        trainer.suspend()

        def readiness():
            try:
                return installed.http.get("/health/ready")
            except httpx.TransportError:
                assert installed.popen.poll() is None, installed.log

        try:
            waiting = problem(eventually(readiness, "an answer"), 503, "starting")
            assert installed.http.get("/health/live").is_success
        finally:
            trainer.resume()
        assert "compile" in waiting["detail"]
        assert "Compiling" in installed.log
        found = installed.ready().predict("demo", PATIENT)
        assert found["predictions"] == server.predict("demo", PATIENT)["predictions"]
        assert installed.http.get("/docs").is_success
        assert (kernels / "complete").exists()
