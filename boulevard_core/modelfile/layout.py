"""Where each part of a model stands in today's file. One description serves reading and writing.

Once released, a key keeps its meaning: a change is a new FORMAT, with a step in `upgrades`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import BaseModel

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.proxies import Proxies
from boulevard_core.compiled.nodes import NODE
from boulevard_core.families import Response
from boulevard_core.families.links import LINKS
from boulevard_core.families.log_loss import Shares
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.kernel.training_rows import TrainingRows
from boulevard_core.model import Model
from boulevard_core.modelfile.archive import Archive
from boulevard_core.modelfile.conformal import Conformal
from boulevard_core.novelty.relations import Relations
from boulevard_core.params import Settled
from boulevard_core.reports import Baseline, Diagnostics, KernelSummary, Validation
from boulevard_core.rows import Rows
from boulevard_core.tables import Schema
from boulevard_core.uncertainty.bias import Bias
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.calibration import Calibration
from boulevard_core.uncertainty.distribution import Distribution
from boulevard_core.uncertainty.errors import Errors
from boulevard_core.uncertainty.rates import Process, Rates
from boulevard_core.uncertainty.sets import Sets
from boulevard_core.uncertainty.sizing import Sizing

FORMAT = 3


class Field(NamedTuple):
    read: Callable[[Archive], Any]
    write: Callable[[Archive, Any], None]


def _array(key: str, dtype: Any = "<f8", dimensions: int = 1) -> Field:
    return Field(lambda f: f.array(key, dtype, dimensions), lambda f, v: f.arrays.update({key: v}))


def _json(key: str, read: Callable[[Any], Any] = float, write: Any = None) -> Field:
    return Field(
        lambda f: read(f.about[key]), lambda f, v: f.about.update({key: (write or read)(v)})
    )


def _report(key: str, kind: type[BaseModel]) -> Field:
    return _json(key, kind.model_validate, lambda report: report.model_dump(mode="json"))


def _link(key: str) -> Field:
    return _json(key, LINKS.__getitem__, lambda link: link.name)


def _derived(read: Callable[[Archive], Any]) -> Field:
    return Field(read, lambda *_: None)


def _part(kind: Any, **fields: Field) -> Field:
    def write(file: Archive, value: Any) -> None:
        for name, field in fields.items():
            field.write(file, getattr(value, name))

    return Field(lambda f: kind(**{name: field.read(f) for name, field in fields.items()}), write)


def _either(key: str, **choices: tuple[type, Field]) -> Field:
    """None, or the part of the type that `key` names."""

    def write(file: Archive, value: Any) -> None:
        name = next((name for name, (kind, _) in choices.items() if isinstance(value, kind)), None)
        file.about[key] = name
        if name:
            choices[name][1].write(file, value)

    return Field(lambda f: None if (n := f.about[key]) is None else choices[n][1].read(f), write)


def _forest(key: str) -> Field:
    return _part(Forest, nodes=_array(f"{key}.nodes", NODE), starts=_array(f"{key}.starts", "<i8"))


def _numbers(key: str, *names: str) -> dict[str, Field]:
    return {name: _json(f"{key}.{name}") for name in names}


def _ensemble(key: str, several: bool = False) -> Field:
    proxies = _part(
        Proxies,
        columns=_array("proxies.columns", "<i8"),
        moments=_array("proxies.moments", "<f8", 2),
        precision=_array("proxies.precision", "<f8", 2),
        nearest=_array("proxies.nearest", "u1", 2),
    )
    return _part(
        Ensemble,
        binning=_part(
            Binning,
            edges=_array(f"{key}.edges", "<f8", 2),
            level_bins=_array(f"{key}.level_bins", "u1"),
            level_starts=_array(f"{key}.level_starts", "<i8"),
            level_doubts=_array(f"{key}.level_doubts", "<f4"),
            proxies=_either(f"{key}.fills", proxies=(Proxies, proxies)),
        ),
        forest=_forest(key),
        values=_array(f"{key}.values", "<f4", 1 + several),
        response=_part(
            Shares if several else Response,
            link=_link(f"{key}.link"),
            baseline=_array(f"{key}.baseline", "<f8", 2) if several else _json(f"{key}.baseline"),
            **_numbers(key, "scale", "truncation"),
        ),
        rate=_json(f"{key}.rate"),
    )


def _sizing(key: str) -> Field:
    numbers = _numbers(key, "floor", "typical", "power")
    return _part(Sizing, curve=_array(key), geometric=_json(f"{key}.geometric", bool), **numbers)


ROW_PARTS = {"weights": "<f8", "offset": "<f8", "copies": "<i8", "groups": "<i8", "times": "<f8"}


def _read_rows(file: Archive) -> Rows:
    given = {
        name: file.array(f"training.{name}", ROW_PARTS[name]) for name in file.about["sampling"]
    }
    y = file.array("training.y", "<f8")
    if any(len(part) != len(y) for part in given.values()):
        raise ValueError("inconsistent training rows")
    return Rows.of(y, file.schema.outputs, **given)


def _write_rows(file: Archive, rows: Rows) -> None:
    file.about["sampling"] = list(rows.given())
    file.arrays |= {
        f"training.{name}": part for name, part in {"y": rows.y, **rows.given()}.items()
    }


def _errors(output: int) -> Field:
    key = f"class{output}." if output else ""
    kinds = ("rows", "contrasts", "averages")
    return _part(
        Errors,
        sketch=_part(
            Sketch,
            trees=_array(f"{key}sketch.trees", "<i8"),
            starts=_array(f"{key}sketch.starts", "<i8"),
            table=_array(f"{key}sketch.table", "<f4", 2),
            link=_link(f"{key}sketch.link"),
            **_numbers(f"{key}sketch", "unit", "common"),
        ),
        calibration=_part(
            Calibration,
            **{kind: _sizing(f"{key}calibration.{kind}") for kind in kinds},
            **_numbers(f"{key}calibration", "contribution_floor"),
        ),
        bias=_part(
            Bias,
            jumps=_forest(f"{key}bias"),
            jump_values=_array(f"{key}bias.values", "<f4"),
            level_spreads=_array(f"{key}bias.level_spreads"),
            within_prediction=_json(f"{key}bias.within_prediction", bool),
            **_numbers(f"{key}bias", "factor", "shrinkage", "drift", "resolution"),
        ),
    )


def _read_errors(file: Archive) -> tuple[Errors, ...]:
    return tuple(_errors(output).read(file) for output in range(file.schema.outputs))


def _write_errors(file: Archive, errors: tuple[Errors, ...]) -> None:
    for output, each in enumerate(errors):
        _errors(output).write(file, each)


_RATES = _part(
    Rates,
    process=_part(Process, **_numbers("rates", *Process._fields)),
    table=_array("rates.table", "<f8", 2),
    has_zeros=_json("rates.has_zeros", bool),
    support=_derived(lambda file: file.schema.allowed),
)
_SETS = _part(
    Sets,
    chances=_array("sets.chances"),
    classes=_array("sets.classes", "<i8"),
    weights=_array("sets.weights"),
    independent=_json("sets.independent"),
)
_DISTRIBUTION = _part(
    Distribution,
    forest=_forest("distribution"),
    width=_derived(lambda file: file.schema.width),
    edges=_array("distribution.edges", "<f8", 2),
    table=_array("distribution.table", "<f4", 2),
    odds=_array("distribution.odds", "<f8", 2),
    support=_derived(lambda file: file.schema.allowed),
    inner=_array("distribution.inner"),
    **_numbers("distribution", "centre", "unit", "estimate_share", "size_power"),
)
_CONFORMAL = _part(
    Conformal,
    noise=_ensemble("noise"),
    below=_array("conformal.below"),
    above=_array("conformal.above"),
    **_numbers("conformal", "weight", "floor"),
)
_MODEL = _part(
    Model,
    schema=Field(lambda file: file.schema, _report("schema", Schema).write),
    params=_json("params", Settled.model_validate, Settled.given),
    n_rows=_json("n_rows", int),
    ensemble=Field(
        lambda file: _ensemble("ensemble", file.schema.outputs > 1).read(file),
        lambda file, value: _ensemble("ensemble", value.values.ndim > 1).write(file, value),
    ),
    errors=Field(_read_errors, _write_errors),
    observations=_either(
        "observations",
        distribution=(Distribution, _DISTRIBUTION),
        rates=(Rates, _RATES),
        sets=(Sets, _SETS),
        conformal=(Conformal, _CONFORMAL),
    ),
    blanks=_part(
        Blanks,
        **{
            name: _array(f"blanks.{name}")
            for name in ("errors", "bound_chances", "to_score", "lifts")
        },
        **{name: _array(f"blanks.{name}", "<f4", 2) for name in ("shifts", "filled_shifts")},
        **{name: _array(f"blanks.{name}", "<f8", 2) for name in ("harmful", "unforeseen")},
        **_numbers("blanks", "unit", "margin"),
    ),
    reliance=_array("reliance"),
    relations=_part(
        Relations,
        columns=_array("relations.columns", "<i8", 2),
        tables=_array("relations.tables", "<f4", 3),
        limits=_array("relations.limits", "<f4", 2),
        donors=_array("relations.donors", "<i4", 2),
        families=_array("relations.families", "<i8"),
    ),
    held_errors=_array("held_errors"),
    training=_part(
        TrainingRows,
        rows=Field(_read_rows, _write_rows),
        bins=_array("training.bins", "u1", 2),
        codes=_array("training.codes", "<i4", 2),
        positions=_array("training.positions", "<i8"),
        table_rows=_array("training.table_rows", "<i8"),
    ),
    sigma=_json("sigma"),
    kernel_summary=_report("kernel_summary", KernelSummary),
    diagnostics=_report("diagnostics", Diagnostics),
    validation=_either("checked", validation=(Validation, _report("validation", Validation))),
    baseline=_either("compared", baseline=(Baseline, _report("baseline", Baseline))),
    warnings=_json("warnings", lambda texts: [*map(str, texts)]),
    refusals=_json("refusals", lambda texts: {k: str(text) for k, text in dict(texts).items()}),
)


def encode(model: Model) -> Archive:
    file = Archive({"format": FORMAT})
    _MODEL.write(file, model)
    return file


def decode(file: Archive) -> Model:
    model: Model = _MODEL.read(file)
    response = replace(model.ensemble.response, span=model.schema.allowed.span)
    return replace(model, ensemble=replace(model.ensemble, response=response))
