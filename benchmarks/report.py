"""Printing results as Markdown, ready for the docs."""

import os
import platform
from collections.abc import Sequence
from pathlib import Path


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cells) + " |" for cells in lines)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n### {title}\n\n{markdown(header, rows)}", flush=True)


def verdict(met: object) -> str:
    return "met" if met else "MISSED"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), None)
    cores = f"{os.cpu_count()} cores of {name or platform.machine()}"
    return f"{cores}, Python {platform.python_version()}"
