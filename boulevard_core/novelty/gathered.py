"""The warnings of a table that is read in batches: one of each kind, however many give it."""

import re
from collections.abc import Iterable

_PARTICULARS = re.compile(r"'.*?'|[\d,]+")


class Gathered:
    def __init__(self) -> None:
        self.n_rows = 0
        # By kind: its first text, the rows that it was about, and whether others followed.
        self._kinds: dict[str, tuple[str, range, bool]] = {}

    def add(self, warnings: Iterable[str], span: range) -> None:
        self.n_rows = max(self.n_rows, span.stop)
        for warning in warnings:
            kind = _PARTICULARS.sub("", warning)[:40]
            first, rows, _ = self._kinds.setdefault(kind, (warning, span, False))
            if span != rows:
                self._kinds[kind] = (first, rows, True)
            elif warning != first:
                self._kinds[warning] = (warning, span, False)

    def texts(self) -> list[str]:
        found = []
        for text, rows, again in self._kinds.values():
            if len(rows) < self.n_rows and f"of {len(rows):,} row" in text:
                later = " Later rows are affected too." if again else ""
                text = f"In rows {rows[0]:,} to {rows[-1]:,}: {text}{later}"
            found.append(text)
        return found
