"""Writing tables into the docs, between `<!-- scorecard: NAME -->` and `<!-- end -->`."""

from collections.abc import Mapping
from pathlib import Path

END = "<!-- end -->"


def write(path: Path, blocks: Mapping[str, str]) -> None:
    """Replace the blocks of these names, and leave the rest of the page as it is."""
    text = path.read_text()
    for name, block in blocks.items():
        start = f"<!-- scorecard: {name} -->"
        head, _, rest = text.partition(start)
        old, end, tail = rest.partition(END)
        if not end or "<!-- scorecard:" in old:
            raise ValueError(f"{path} has no {start} that is closed by {END}.")
        # Without the blank line, Markdown would take the closing marker for a row of the table.
        text = f"{head}{start}\n{block}\n\n{END}{tail}"
    path.write_text(text)
