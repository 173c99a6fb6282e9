"""Delimited text as people save it gives the clean table, or a message that says why not."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boulevard_core.errors import InputError
from boulevard_core.tables import Table, prepare
from service.files import ReadOptions, read_batches, read_table, write_csv


def reader(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return lambda schema: read_table(data, options=ReadOptions(**options), schema=schema)


def refusal(content, target="y", **options):
    with pytest.raises(InputError) as caught:
        prepare(reader(content, **options)(None), target)
    return caught.value


def schema_of(**columns):
    return prepare(Table.from_json(columns), "y").schema


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def zipped(text):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("houses.csv", text)
    return out.getvalue()


def spaced(rows, gap):
    return "\n".join(gap.join(f'"{c}"' if " " in c else c or "?" for c in row) for row in rows)


def with_row(h, at, row):
    rows = h.rows()
    rows.insert(at, row)
    return h.text(rows)


# How the file is saved, and words that the warnings must hold; None if there is nothing to report.
SAVED = {
    "plain": (lambda h: h.text(), None),
    "bom": (lambda h: h.text().encode("utf-8-sig"), None),
    "utf-16": (lambda h: h.text(delimiter="\t").encode("utf-16"), "tabs"),
    "utf-16 without bom": (lambda h: h.text().encode("utf-16-be"), None),
    "windows": (lambda h: h.text(lineterminator="\r\n").encode("cp1252"), "cp1252"),
    "old mac lines": (lambda h: h.text(lineterminator="\r"), None),
    "gzip": (lambda h: gzip.compress(h.text().encode()), None),
    "zip": (lambda h: zipped(h.text()), None),
    "pipes": (lambda h: h.text(delimiter="|"), "pipes"),
    "all quoted": (lambda h: h.text(quoting=csv.QUOTE_ALL), None),
    "sep line": (lambda h: "sep=^\n" + h.text(delimiter="^"), None),
    "spaces": (lambda h: spaced(h.rows(), "   "), "spaces"),
    "aligned": (
        lambda h: h.text([[c or "NA" for c in r] for r in h.rows()]).replace(",", "  "),
        "spaces",
    ),
    "padded": (lambda h: h.text().replace(",", " , "), None),
    "padded quotes": (lambda h: h.text(quoting=csv.QUOTE_ALL).replace(",", " , "), None),
    "german": (
        lambda h: h.text(
            h.rows(área=german, rate=german, price=german, sold=lambda d: f"{d:%d.%m.%Y}"),
            delimiter=";",
        ),
        "decimal mark",
    ),
    "quoted decimal commas": (lambda h: h.text(h.rows(área=german, rate=german)), "decimal mark"),
    "dollars": (lambda h: h.text(h.rows(price="${:,}".format, área="{:,}".format)), "'$'"),
    "euros": (lambda h: h.text(h.rows(price=lambda v: f"{v:,} €".replace(",", "\xa0"))), "'€'"),
    "percent": (lambda h: h.text(h.rows(rate="{:.1%}".format)), "12% is 0.12"),
    "yes and no": (lambda h: h.text(h.rows(garden=lambda v: "Yes" if v else "no")), None),
    "ones and zeros": (lambda h: h.text(h.rows(garden=lambda v: str(int(v)))), None),
    "american dates": (lambda h: h.text(h.rows(sold=lambda d: f"{d:%m/%d/%y}")), "month first"),
    "written dates": (lambda h: h.text(h.rows(sold=lambda d: f"{d:%A, %B %d, %Y}")), None),
    "guarded codes": (lambda h: h.text(h.rows(zip='="{}"'.format)), None),
    "gaps spelled": (lambda h: h.text().replace(",,", ",#N/A,"), "#N/A"),
    "title": (lambda h: "Sales, by house\nExported,2024-01-05\n\n" + h.text(), "skip_rows"),
    "padded title": (lambda h: "Sales,,,,,,,\n,,,,,,,\n" + h.text(), "'Sales'"),
    "comments": (lambda h: "# made by hand\n" + with_row(h, 9, ["# checked"]), "comment"),
    "group names": (
        lambda h: with_row(h, 0, ["Size", "", "Place", "", "Sale", "", "", ""]),
        "Size",
    ),
    "units": (lambda h: with_row(h, 1, ["m²", "", "", "", "", "", "%", "$"]), "units"),
    "no header": (lambda h: h.text(h.rows()[1:]), "no header"),
    "title, no header": (lambda h: "Sales\n" + h.text(h.rows()[1:]), "no header"),
    "header again": (lambda h: with_row(h, 20, h.names), "repeated header"),
    "empty rows": (lambda h: "\n" + with_row(h, 5, [""] * 8) + ",,,,,,,\n" * 30 + "\n\n", None),
    "empty columns": (lambda h: h.text([["", *r[:3], "", *r[3:], ""] for r in h.rows()]), None),
    "margin note": (
        lambda h: h.text([[*r, "see"[: 3 * (i == 4)]] for i, r in enumerate(h.rows())]),
        "margin",
    ),
    "trailing commas": (lambda h: h.text([h.names] + [[*r, ""] for r in h.rows()[1:]]), None),
    "pandas index": (
        lambda h: h.text([[i - 1 if i else "", *r] for i, r in enumerate(h.rows())]),
        "row index",
    ),
    "r row names": (
        lambda h: h.text([[i, *r] if i else r for i, r in enumerate(h.rows())]),
        "row index",
    ),
    "names in capitals": (
        lambda h: h.text([[f" {n.upper()} " for n in h.names], *h.rows()[1:]]),
        None,
    ),
    "total": (lambda h: h.text() + "Total,,,,,,,99999999\n\nSource: the registry\n", "'Total'"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_saved_file_gives_the_clean_table(houses, many_houses, way):
    save, reported = SAVED[way]
    for table in (houses, many_houses):
        warnings = table.check(reader(save(table)))
        if reported is None:
            assert warnings.lower() == " ".join(table.clean.warnings).lower()
        else:
            assert reported in warnings


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [
        ("cp1250", ["Łódź", "Białystok", "Częstochowa", "Wrocław"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Казань"]),
        ("cp1252", ["Besançon", "Málaga", "Århus", "Gießen"]),
        ("cp932", ["東京都", "さいたま市", "大阪府", "つくば市"]),
    ],
)
def test_code_pages(encoding, cities):
    data = ("city,y\n" + "".join(f"{c},{i}\n" for i, c in enumerate(cities))).encode(encoding)
    dataset = prepare(read_table(data), "y")
    assert dataset.schema.features[0].categories == sorted(cities)
    assert encoding in dataset.warnings[0]


def test_the_model_settles_a_code_page():
    schema = schema_of(city=["Plzeň", "Brno"], y=[1, 2])
    assert schema.encode(read_table("city\nPlzeň\n".encode("cp1250"), schema=schema))[0] == [[1]]


def test_a_declared_charset_is_used_unless_the_file_is_utf8():
    media_type = "text/csv; charset=koi8-r"
    for encoding in ("koi8-r", "utf-8"):
        assert read_table("я,y\n1,2".encode(encoding), media_type=media_type).names == ["я", "y"]


def test_tabs_and_spaces_mixed_without_a_header():
    table = read_table(b'18.0   8   ?\t"ford pinto"\n15.0   6   3.5\t"amc hornet sw"\n')
    assert table.names == ["x1", "x2", "x3", "x4"]
    assert list(table.columns[3]) == ["ford pinto", "amc hornet sw"]


@pytest.mark.parametrize(
    ("content", "names", "n_rows"),
    [
        ("2019,2020,y\n1.5,2.5,3\n4.5,5.5,6\n", ["2019", "2020", "y"], 2),
        ("0,1,2\n1.5,2.5,3\n4.5,5.5,6\n", ["0", "1", "2"], 2),
        ("0,1,2\n3,4,5\n", ["x1", "x2", "x3"], 2),
        ("red,1.5,3\nblue,2.5,4\n", ["x1", "x2", "x3"], 2),
        ("1,5;2,5\n3,5;4,5\n", ["x1", "x2"], 2),
        ("colour,kind\nred,a\nblue,b\n", ["colour", "kind"], 2),
        ("room no\ty\nRoom 1\t5\nRoom 2\t6\n", ["room no", "y"], 2),
        ("tags,y\na;b,1\nc;d,2\n", ["tags", "y"], 2),
        ("when,y\n2024-01-01 10:00,1\n2024-01-02 10:00,2\n", ["when", "y"], 2),
        ("# a b y\n1 2 3\n4 5 6\n", ["a", "b", "y"], 2),
        ('size,y\n5" disk,1\n3" disk,2\n', ["size", "y"], 2),
        ('name,y\n"say \\"a,b\\"",1\n"c",2\n', ["name", "y"], 2),
        ('"two\nlines",y\n"a\nb",1\nc,2\n', ["two\nlines", "y"], 2),
        (",a,y\n0,oops,5\n1,2,6\n2,3,7\n", ["Unnamed: 0", "a", "y"], 3),
        ("2024-01-05\na,y\n1,2\n3,4\n", ["a", "y"], 2),
        ("2024-01-05,,\na,b,y\n1,2,3\n4,5,6\n", ["a", "b", "y"], 2),
        ("Sales, Q1, 2024\na,b,y\n1,2,3\n4,5,6\n", ["a", "b", "y"], 2),
        ("| a | y |\n|---|---|\n| 1 | 2 |\n| 3 | 4 |\n", ["a", "y"], 2),
        ("a,y\n", ["a", "y"], 0),
    ],
)
def test_layouts(content, names, n_rows):
    table = read_table(content.encode())
    assert (table.names, table.n_rows) == (names, n_rows)


@pytest.mark.parametrize(
    ("content", "code", "option", "expected"),
    [
        ("a;y\n1.234;1\n987;2\n", "ambiguous_number", {"decimal": ","}, [1234, 987]),
        ("a;y\n1,234;1\n987;2\n", "ambiguous_number", {"decimal": ","}, [1.234, 987]),
        ("a\ty\n1,234\t1\n987\t2\n", "ambiguous_number", {"decimal": "."}, [1234, 987]),
        (
            "a,y\n01/02/1970,1\n01/03/1970,2\n",
            "ambiguous_date",
            {"date_order": "mdy"},
            [86400, 172800],
        ),
        (
            "a,y\n1,1\né,2\n2,3\n".encode()[:-2] + b"\xa03\n",
            "invalid_encoding",
            {"encoding": "cp1252"},
            [1, np.nan, 2],
        ),
    ],
)
def test_doubt_is_refused_with_the_option_that_settles_it(content, code, option, expected):
    error = refusal(content)
    assert error.code == code
    assert next(iter(option)) in error.detail
    np.testing.assert_array_equal(prepare(reader(content, **option)(None), "y").X[:, 0], expected)


def test_options_overrule_guesses():
    assert reader("1,2\n3,4\n", header=True)(None).names == ["1", "2"]
    assert reader("a,b\n3,4\n", header=False)(None).n_rows == 2
    assert reader('"x,y\nc,d\na,b\n3,4\n', skip_rows=2)(None).names == ["a", "b"]
    assert reader("a;b,c\n1;2,3\n", delimiter="comma")(None).names == ["a;b", "c"]


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        ("", "empty_file", "empty"),
        ("a,b,y\n1,2,3\n4,5\n6,7,8\n", "invalid_table", "Row 1 (line 3"),
        ("a,y\n1,2\n3,5,4\n6,7\n", "invalid_table", "3 cells"),
        ("a,y\n1,5,2\n3,5,4\n6,1,7\n", "invalid_table", "3 cells"),
        ('a,y\n1,2\n"3,4\n5,6\n', "invalid_table", "Line 3"),
        ('"a,y\n1,2\n', "invalid_table", "quote"),
        ("a,a,y\n1,2,3\n4,5,6\n", "duplicate_column", "'a'"),
        ("a,y\n1,2\n1e999,3\n", "value_too_large", "row 1"),
        ("<html><table>", "unreadable_file", "HTML"),
        (b"%PDF-1.7", "unreadable_file", "PDF"),
        (bytes(range(256)), "unreadable_file", "not text"),
        (gzip.compress(b"a,y\n1,2\n" * 99)[:-9], "unreadable_file", "cut off"),
    ],
)
def test_bad_files(content, code, words):
    error = refusal(content)
    assert (error.code, words in error.detail) == (code, True), error.detail


def test_a_short_row_deep_in_a_long_file_is_found(many_houses):
    error = refusal(with_row(many_houses, 1200, ["1", "2"]), "price")
    assert error.errors[0]["row"] == 1199


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n1.5,2\n", [[1.5, 2]]),
        ("B;note;A\n2;x;1,5\n", [[1.5, 2]]),
        ("1.5,2\n", [[1.5, 2]]),
        ("1.5 2\n3 4\n", [[1.5, 2], [3, 4]]),
        ("1.5,\n3,\n", [[1.5, np.nan], [3, np.nan]]),
        ("a,b\n,2\n", [[np.nan, 2]]),
        ("a,b\n,\n", [[np.nan, np.nan]]),
        ("a,b\n", np.empty((0, 2))),
    ],
)
def test_rows_to_predict_have_their_own_dialect(content, expected):
    schema = schema_of(a=[1, 5], b=[1, 5], y=[1, 2])
    np.testing.assert_array_equal(schema.encode(reader(content)(schema))[0], expected)


def test_a_lone_column_keeps_its_gaps_and_decimal_commas():
    schema = schema_of(a=[1, 5], y=[1, 2])
    X, _ = schema.encode(read_table(b'a\n1,5\n\n2,5\n""\n\n', schema=schema))
    np.testing.assert_array_equal(X[:, 0], [1.5, np.nan, 2.5, np.nan])


def test_a_bad_value_to_predict_is_not_taken_for_a_footer_or_units():
    schema = schema_of(a=[1, 5], b=[1, 5], y=[1, 2])
    for content, row in [("a,b\n1,2\nabc,\n", 1), ("a,b\nabc,\n1,2\n1,2\n1,2\n1,2\n", 0)]:
        with pytest.raises(InputError) as caught:
            schema.encode(reader(content)(schema))
        assert caught.value.errors[0]["row"] == row


def test_batches_are_the_table_and_keep_its_row_numbers(tmp_path):
    n = 150_000  # several blocks, with quoted line breaks across their edges
    rows = [f'{i},"note\n{i}\nof a length that fills the blocks sooner"\n' for i in range(n)]
    rows[-2] = "oops,x\n"
    (path := tmp_path / "rows.csv").write_text("a,note\n" + "".join(rows))
    schema = schema_of(a=[0, n], y=[1, 2])
    *batches, last = read_batches(path, schema=schema, batch_rows=40_000)
    X = np.concatenate([schema.encode(batch)[0] for batch in batches])
    np.testing.assert_array_equal(X[:, 0], np.arange(120_000))
    with pytest.raises(InputError) as caught:
        schema.encode(last)
    assert caught.value.errors[0]["row"] == n - 2


def test_batches_may_not_change_their_mind_about_dates():
    schema = schema_of(a=["31/01/2024", "01/03/2024"], y=[1, 2])
    first, second = read_batches(b"a\n01/02/2024\n01/31/2024\n", schema=schema, batch_rows=1)
    schema.encode(first)
    with pytest.raises(InputError, match="date_order"):
        schema.encode(second)


def test_written_csv_keeps_digits_and_defuses_formulas():
    columns = {"=name": ["=1+1", "-3.5", "@x", 'a,"b"'], "v": np.array([0.1 + 0.2, np.nan, -1, 2])}
    assert list(csv.reader(io.StringIO(write_csv(columns).decode()))) == [
        ["'=name", "v"],
        ["'=1+1", "0.30000000000000004"],
        ["-3.5", ""],
        ["'@x", "-1.0"],
        ['a,"b"', "2.0"],
    ]
    assert write_csv({"v": np.empty(0)}) == b"v\n"
    assert write_csv({"v": [1]}, header=False) == b"1\n"


PIECES = [
    *',;\t|" \n\n\r#.-e$%',
    "a",
    "y",
    "1",
    "0",
    "2,5",
    "é",
    "NA",
    "1/2/2024",
    "Total",
    "\0",
    "{",
    "[",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.booleans())
def test_any_text_is_read_or_refused(pieces, with_header):
    data = ("a,y\n" * with_header + "".join(pieces)).encode()
    schema = schema_of(a=[1, 2], y=[1, 2])
    for use in (
        lambda: prepare(read_table(data), "y").X,
        lambda: schema.encode(read_table(data, schema=schema))[0],
    ):
        try:
            X = use()
        except InputError:
            continue
        assert not np.isinf(X).any()
