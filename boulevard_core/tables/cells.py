"""What one cell says: nothing, yes or no, or a label. Every file format ends up here."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from numbers import Integral, Real

_GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "(null)", "<na>", "\\n"}
    | {"?", ".", "..", "-", "--", "---", "–", "—", "(blank)"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# Among numbers these mark a gap, but among words they are answers like any other.
_GAPS_AMONG_NUMBERS = _GAPS | {"none", "nil", "missing", "unknown", "undefined"}

_BOOLEAN_PAIRS = [
    ("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t"), ("off", "on"), ("0", "1"),
    ("falsch", "wahr"), ("nein", "ja"), ("faux", "vrai"), ("non", "oui"), ("falso", "verdadero"),
    ("no", "sí"),
]  # fmt: skip
_BOOLEANS = {word: value for pair in _BOOLEAN_PAIRS for value, word in enumerate(pair)}

# An exponent needs its sign, so that a part number such as 12E3 stays as typed.
_PLAIN_NUMBER = re.compile(r"(-?(?:0|[1-9]\d*))(\.\d*)?([eE][+-]\d+)?", re.ASCII)
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d_])[-_\s]+(?=[^\W\d_])|(?<=\s)\s+")
_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f")) | {0xA0: " ", 0x202F: " "}


def clean(text: str) -> str:
    """The text without what its writer could not see."""
    if not text.isascii() or "\0" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):  # how exports keep 007 safe from Excel
        return text[2:-1].strip()
    return text


def fold(name: str) -> str:
    """A name without its letter case and spacing, or the "# " that NumPy puts before a header."""
    return " ".join(clean(name).casefold().split()).removeprefix("# ")


def skeleton(label: str) -> str:
    """A label without what varies when it is typed: case, width, accents and stray punctuation."""
    if not label.isascii():
        label = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label))
    return _BETWEEN_WORDS.sub("", label.casefold().rstrip(".,;:!。 ").strip("'\"")) or label


def is_gap(text: str, *, among_numbers: bool = False) -> bool:
    return text.lower() in (_GAPS_AMONG_NUMBERS if among_numbers else _GAPS)


def boolean(text: str) -> int | None:
    return _BOOLEANS.get(text.lower())


def are_booleans(labels: Collection[str]) -> bool:
    """Whether labels are all yes or no. A lone letter needs its partner: F may be a grade."""
    words = {word.lower() for word in labels}
    if not words or not words <= _BOOLEANS.keys() or words <= {"0", "1"}:
        return False
    return all(
        len(words & {no, yes}) != 1 or bool(words & set(long))
        for (no, yes), long in [(("n", "y"), ("no", "yes")), (("f", "t"), ("false", "true"))]
    )


def text_of(cell: object) -> str:
    """A cell as text, the same whichever format carried it. A missing value is empty."""
    if isinstance(cell, str):
        return clean(cell)
    try:
        return _text_of_object(cell)
    except (ArithmeticError, TypeError, ValueError):  # such as an array, which has no one truth
        return clean(str(cell))


def _text_of_object(cell: object) -> str:
    if cell is None or type(cell).__name__ == "NAType" or cell != cell:  # pandas, and NaN
        return ""
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, Integral):
        return str(Decimal(int(cell)))  # str() alone refuses very long integers
    if isinstance(cell, Real | Decimal):
        number = float(cell)
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)
    # Dates and times write themselves in ISO 8601.
    return clean(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))


def label(text: str, decimal: str | None = ".") -> str:
    """The category that a text names: 1, 1.0 and "1" are one, while 007 is another."""
    if match := _PLAIN_NUMBER.fullmatch(text.replace(",", ".") if decimal == "," else text):
        whole, fraction, exponent = match.groups()
        if not exponent and not (fraction or "").strip(".0"):
            return "0" if whole == "-0" else whole
        return text_of(float(match[0]))
    if text.endswith(":00") and re.fullmatch(r"\d{4}-\d\d-\d\d[ T]00:00:00", text):
        return text[:10]  # spreadsheets store a date as its midnight
    return text.lower() if text.lower() in ("true", "false") else text


def label_order(text: str) -> tuple[bool, float, str]:
    """A sort key that puts numbers first, by value."""
    is_number = _PLAIN_NUMBER.fullmatch(text) is not None
    return not is_number, float(text) if is_number else 0.0, text
