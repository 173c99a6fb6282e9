"""A large text is parsed in pieces. With tiny pieces, every way to cut one turns up."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boulevard_core.errors import InputError
from service.files import parse_json
from service.files.jsonpieces import parse_in_pieces

TEXTS = st.text('\\",:[]{} aé', max_size=5)
VALUES = st.recursive(
    st.none() | st.integers(-9, 9) | TEXTS,
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(TEXTS, inner, max_size=4),
    max_leaves=25,
)
QUICKLY = settings(max_examples=300, deadline=None, derandomize=True, database=None)


@QUICKLY
@given(VALUES, st.integers(1, 12), st.sampled_from([None, 1]))
def test_pieces_make_the_whole(value, size, indent):
    text = json.dumps(value, indent=indent, ensure_ascii=False).encode()
    assert json.dumps(parse_in_pieces(text, json.loads, size, 99)) == json.dumps(value)


@QUICKLY
@given(VALUES, st.integers(1, 4), st.data())
def test_a_damaged_text_gets_the_same_result_or_error(value, size, data):
    text = json.dumps([value, {"k": value, "l": 1}]).encode()
    place = data.draw(st.integers(0, len(text)))
    added = data.draw(st.sampled_from([b"", b",", b'"', b"]", b"}", b"[", b"\\", b'"k":1,']))
    text = text[:place] + added + text[place + data.draw(st.integers(0, 1)) :]

    def parsed(**options):
        try:
            return parse_json(text, max_depth=4, **options)
        except InputError as error:
            return error.code, error.detail

    assert parsed(piece_bytes=size) == parsed()


@pytest.mark.parametrize("text", [b'{"a": 1, "b": 2, "a": 3}', b"[1, 2, 3,]", b"[[, 1, 2, 3]]"])
def test_a_fault_at_a_cut_is_found(text):
    with pytest.raises(InputError):
        parse_json(text, max_depth=9, piece_bytes=1)
