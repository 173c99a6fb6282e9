import io
import json
import zipfile
from contextlib import suppress

import joblib
import numpy as np
import pytest

from boulevard_core import ModelFileError, inspection, load, modelfile
from tests.core.support import ALL_INTERVALS, draw, encode, quick
from tests.support.freeze import FORMATS, answers

X, Y = draw(180)
TABLE = {"a": X[:, 0], "b": X[:, 1], "kind": list("xyz") * 60, "near": X[:, 0] + X[:, 2] / 20}


@pytest.fixture(scope="module")
def data():
    return modelfile.dumps(quick(TABLE, Y, n_estimators=6))


def rewritten(data, name, change, compression=zipfile.ZIP_STORED):
    """The file with one part changed, and its checksums in order."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w", compression) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return buffer.getvalue()


def with_array(data, name, change):
    def replace(content):
        buffer = io.BytesIO()
        np.save(buffer, change(np.load(io.BytesIO(content))))
        return buffer.getvalue()

    return rewritten(data, f"{name}.npy", replace)


@pytest.mark.parametrize(("suffix", "read"), [("boulevard", load), ("joblib", joblib.load)])
@pytest.mark.parametrize("name", ["regressor", "classifier"])
@pytest.mark.parametrize("release", FORMATS, ids=lambda path: path.name)
def test_a_file_of_an_earlier_release_predicts_the_same(release, name, suffix, read):
    expected = json.loads((release / "models.json").read_text())
    found = answers(read(release / f"{name}.{suffix}"), expected["rows"])
    for kind, bounds in expected[name].items():
        assert found[kind] == pytest.approx(bounds, rel=1e-6)


def test_a_file_is_written_again_unchanged(data):
    assert modelfile.dumps(modelfile.loads(data)) == data


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_cut_off_file_is_refused(data, kept):
    with pytest.raises(ModelFileError, match="cut off"):
        modelfile.loads(data[: int(kept * len(data))])


def test_a_newer_format_is_refused(data):
    newer = rewritten(data, "model.json", lambda text: json.dumps(json.loads(text) | {"format": 4}))
    with pytest.raises(ModelFileError, match=r"format 4.*Upgrade"):
        modelfile.loads(newer)


def test_objects_and_compressed_parts_are_refused(data):
    for unsafe in (
        with_array(data, "training.y", lambda y: y.astype(object)),
        rewritten(data, None, None, zipfile.ZIP_DEFLATED),
    ):
        with pytest.raises(ModelFileError):
            modelfile.loads(unsafe)


@pytest.mark.parametrize("forest", ["ensemble", "distribution"])
@pytest.mark.parametrize(
    ("field", "value"), [("link", 0), ("link", 2**32 - 1), ("feature", 999), ("shift", 7)]
)
def test_a_node_that_points_astray_is_refused(data, forest, field, value):
    def damage(nodes):
        nodes[field][0] = value
        return nodes

    with pytest.raises(ModelFileError, match="inconsistent"):
        modelfile.loads(with_array(data, f"{forest}.nodes", damage))


def test_no_array_may_be_shorter(data):
    any_length = {"held_errors"}  # a sample, which nothing indexes
    parts = np.load(io.BytesIO(data))
    for name in {name for name in parts.files[1:] if parts[name].size} - any_length:
        with pytest.raises(ModelFileError):
            modelfile.loads(with_array(data, name, lambda array: array[:-1]))


def test_a_damaged_index_is_refused_or_harmless(data):
    rng, refused = np.random.default_rng(0), 0

    def damage(array):
        cells = array.reshape(-1).view(np.uint8)
        cells[rng.integers(len(cells))] = rng.integers(256)
        return array

    with np.load(io.BytesIO(data)) as parts:
        indexes = [name for name in parts.files[1:] if parts[name].dtype.kind != "f"]
        indexes = [name for name in indexes if parts[name].size]
    for name in indexes * 15:
        refused += 1
        with suppress(ModelFileError):
            model = modelfile.loads(with_array(data, name, damage))
            refused -= 1
            answer = model.predict(encode(model, TABLE), intervals=ALL_INTERVALS, variance="exact")
            assert np.isfinite(answer.estimate).all()
            assert inspection.kernel_matrix(model).shape == (180, 180)
    assert refused > 5 * len(indexes)
