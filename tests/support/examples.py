"""Runs the code blocks of a page of the docs, as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.processes import environment

ROOT = Path(__file__).parents[2]
RUNNERS = {"python": [sys.executable, "-c"], "bash": ["bash", "-euo", "pipefail", "-c"]}


def run_examples(page, language, folder, server=None, more=""):
    """What all the page's blocks in one language print, with `server` in place of the default."""
    text = (ROOT / page).read_text(encoding="utf-8")
    code = "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)) + more
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = environment() | {"PATH": path}
    if server:
        code, env["BOULEVARD_URL"] = code.replace("localhost:8000", server.url), server.url
    command = [*RUNNERS[language], code]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
