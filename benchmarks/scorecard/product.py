"""A copy of the product's code, from a commit or from the working tree.

The working tree is copied too, so that an edit during a run cannot put wrong figures in the cache.
"""

import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.scorecard.environment import ROOT

CORE = "boulevard_core"
PACKAGES = [CORE, "boulevard_client", "service", "migrations"]
OLDEST = "bd85119"
"""Release 3. Earlier commits lack some of the questions that the scorecard asks."""
BUILT = shutil.ignore_patterns("__pycache__", ".build")


class Product(NamedTuple):
    label: str
    folder: Path
    digests: dict[str, str]
    """Of the code that each subject of a study depends on."""
    page: str
    """Its docs/benchmarks.md."""


def fault_of(commit: str) -> str | None:
    """Why this commit cannot be measured, if it cannot."""
    command = ["git", "merge-base", "--is-ancestor", OLDEST, commit]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode == 1:
        return f"{commit} is older than release 3 ({OLDEST}), the first that can be measured"
    return f"{commit} cannot be found: {done.stderr.strip()}" if done.returncode else None


def copy_of(commit: str | None, cache: Path) -> Product:
    """That commit's code, or without one the working tree's, in a folder under the cache."""
    home = cache / "code"
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home) as temporary:
        copy = Path(temporary, "copy")
        copy.mkdir()
        if commit:
            archive = _git("archive", commit, "pyproject.toml", *PACKAGES)
            subprocess.run(["tar", "-x", "-C", copy], input=archive, check=True)
            page = _git("show", f"{commit}:docs/benchmarks.md").decode()
        else:
            shutil.copy(ROOT / "pyproject.toml", copy)
            for name in PACKAGES:
                shutil.copytree(ROOT / name, copy / name, ignore=BUILT)
            page = (ROOT / "docs" / "benchmarks.md").read_text()
        digests = {"core": _digest(copy / CORE), "service": _digest(copy), "peer": ""}
        folder = home / digests["service"][:16]
        if not folder.exists():
            copy.rename(folder)
    return Product(commit or "Working tree", folder, digests, page)


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode().strip())
    return done.stdout


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file():
            digest.update(str(path.relative_to(folder)).encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()
