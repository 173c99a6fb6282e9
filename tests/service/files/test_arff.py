"""Files from Weka and OpenML."""

import gzip

import pytest

from boulevard_core.errors import InputError
from boulevard_core.tables import prepare
from service.files import read_batches, read_table

HEADER = """@RELATION 'flats'

@attribute 'floor area' REAL
@Attribute zone{1, 2}
@attribute street string % as typed
@attribute sold date "dd/MM/yyyy"
@attribute rent numeric
@DATA
"""
ROWS = r"""63.5, 1, 'King\'s Road, 5%', 01/02/2024, 955
% between the rows
?,2,"Mill Lane",03/02/2024,980 % checked

40,2,High,?,700
"""


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: ("% About this table, at length.\n" * 500 + text).encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode("utf-8-sig")),
    ],
)
def test_a_file_is_read_as_it_is_declared(save):
    dataset = prepare(read_table(save(HEADER + ROWS)), "rent")
    area, zone, street, sold = dataset.schema.features
    assert (area.name, area.missing, area.maximum) == ("floor area", 1, 63.5)
    assert zone.categories == ["1", "2"]
    assert street.categories == ["High", "King's Road, 5%", "Mill Lane"]
    assert (sold.minimum, sold.maximum) == ("2024-02-01", "2024-02-03")
    assert dataset.y.tolist() == [955, 980, 700]


def test_a_file_comes_in_batches():
    batches = read_batches((HEADER + ROWS).encode(), batch_rows=2)
    assert [(table.first_row, table.n_rows) for table in batches] == [(0, 2), (2, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "{0 5, 4 900}", "Line 9 of the ARFF file is a sparse row"),
        (HEADER + "1,1,a,?,5,{2}", "instance weight"),
        (HEADER + "1,1,a", "3 values for 5 attributes"),
        (HEADER + "1,1,'a,?,5", "quote"),
        (HEADER.replace("REAL", "relational"), "'relational', which is not supported"),
        (HEADER.replace("@DATA", ""), "ARFF file has no @data"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        read_table(text.encode())
