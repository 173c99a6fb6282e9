"""Running today's scripts on the packages of another commit or checkout."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ["boulevard_core", "boulevard_client", "service", "migrations"]
EXPECTED_PLACE = "PACKAGES_UNDER_TEST"
KERNEL_CACHE = {"NUMBA_CACHE_DIR": str(ROOT / "boulevard_core" / "compiled" / "__pycache__")}
"""Kernels are cached under a digest of their sources, so unchanged ones are not compiled again."""


def run_on(source: str, module: str, *arguments: str) -> None:
    """Run one of today's modules with the packages of `source`, a checkout's folder or a commit.

    The processes that it starts, such as servers, get those packages too.
    """
    with tempfile.TemporaryDirectory() as scratch:
        copy_packages(source, Path(scratch))
        places = {"PYTHONPATH": os.pathsep.join([scratch, str(ROOT)]), EXPECTED_PLACE: scratch}
        subprocess.run(
            [sys.executable, "-m", module, *arguments],
            cwd=scratch,
            env=KERNEL_CACHE | dict(os.environ) | places,
            check=True,
        )


def copy_packages(source: str, folder: Path) -> None:
    """Put the packages of a checkout's folder, or of a commit, in `folder`."""
    if Path(source).is_dir():
        for package in PACKAGES:
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(Path(source) / package, folder / package, ignore=skipped)
    else:
        done = subprocess.run(["git", "archive", source, *PACKAGES], cwd=ROOT, capture_output=True)
        if done.returncode:
            raise LookupError(f"{source} is no folder and no commit: {done.stderr.decode()}")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
            files.extractall(folder, filter="data")


def check_packages() -> None:
    """Fail unless the packages are those that `run_on` chose, or else those of this checkout.

    An installed copy could otherwise be measured in their place, and nothing would seem to move.
    """
    expected = Path(os.environ.get(EXPECTED_PLACE, ROOT)).resolve()
    for package in PACKAGES:
        found = Path(import_module(package).__file__).resolve()
        if not found.is_relative_to(expected):
            raise RuntimeError(f"{package} was imported from {found}, and not from {expected}.")


def packages_path() -> str:
    """The PYTHONPATH that gives another process the packages that this one has."""
    check_packages()
    place = os.environ.get(EXPECTED_PLACE, str(ROOT))
    return os.pathsep.join(filter(None, [place, os.environ.get("PYTHONPATH")]))
