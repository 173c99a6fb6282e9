"""Where each part of a model stands in today's file.

Once released, a key keeps its meaning: a change is a new FORMAT, with a step in `upgrades`.
"""

from dataclasses import replace

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.proxies import Proxies
from boulevard_core.compiled.nodes import NODE
from boulevard_core.families import Response
from boulevard_core.families.log_loss import Shares
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.kernel.training_rows import TrainingRows
from boulevard_core.model import Model
from boulevard_core.modelfile.archive import Archive
from boulevard_core.modelfile.conformal import Conformal
from boulevard_core.modelfile.fields import (
    Field,
    array,
    derived,
    either,
    link,
    numbers,
    part,
    plain,
    report,
)
from boulevard_core.novelty.relations import Relations
from boulevard_core.params import Settled
from boulevard_core.reports import Baseline, Diagnostics, KernelSummary, Validation
from boulevard_core.rows import Rows
from boulevard_core.tables import Schema, Support
from boulevard_core.timeline.calendar import Calendar
from boulevard_core.timeline.history import History
from boulevard_core.timeline.panel import Origins, Panel
from boulevard_core.timeline.shapes import Cycles
from boulevard_core.timeline.states import States
from boulevard_core.timeline.trend import Trend
from boulevard_core.uncertainty.bias import Bias
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.calibration import Calibration
from boulevard_core.uncertainty.distribution import Distribution
from boulevard_core.uncertainty.errors import Errors
from boulevard_core.uncertainty.rates import Process, Rates
from boulevard_core.uncertainty.sets import Sets
from boulevard_core.uncertainty.sharing import Sharing
from boulevard_core.uncertainty.sizing import Sizing

FORMAT = 3


def _forest(key: str) -> Field:
    return part(Forest, nodes=array(f"{key}.nodes", NODE), starts=array(f"{key}.starts", "<i8"))


def _ensemble(key: str, several: bool = False) -> Field:
    proxies = part(
        Proxies,
        columns=array("proxies.columns", "<i8"),
        moments=array("proxies.moments", "<f8", 2),
        precision=array("proxies.precision", "<f8", 2),
        nearest=array("proxies.nearest", "u1", 2),
    )
    return part(
        Ensemble,
        binning=part(
            Binning,
            edges=array(f"{key}.edges", "<f8", 2),
            level_bins=array(f"{key}.level_bins", "u1"),
            level_starts=array(f"{key}.level_starts", "<i8"),
            level_doubts=array(f"{key}.level_doubts", "<f4"),
            proxies=either(f"{key}.fills", proxies=(Proxies, proxies)),
        ),
        forest=_forest(key),
        values=array(f"{key}.values", "<f4", 1 + several),
        response=part(
            Shares if several else Response,
            link=link(f"{key}.link"),
            baseline=array(f"{key}.baseline", "<f8", 2) if several else plain(f"{key}.baseline"),
            **numbers(key, "scale", "truncation"),
        ),
        rate=plain(f"{key}.rate"),
        blend=array(f"{key}.blend", "<f8", 2),
    )


def _sizing(key: str) -> Field:
    sizes = numbers(key, "floor", "typical", "power")
    return part(Sizing, curve=array(key), geometric=plain(f"{key}.geometric", bool), **sizes)


ROW_PARTS = {"weights": "<f8", "offset": "<f8", "copies": "<i8", "groups": "<i8", "times": "<f8"}


def _read_rows(file: Archive) -> Rows:
    given = {
        name: file.array(f"training.{name}", ROW_PARTS[name]) for name in file.about["sampling"]
    }
    y = file.array("training.y", "<f8")
    if any(len(own) != len(y) for own in given.values()):
        raise ValueError("inconsistent training rows")
    if not len(y) or not np.isfinite(given.get("times", 0)).all():
        raise ValueError("inconsistent training rows")
    return Rows.of(y, file.schema.outputs, **given)


def _write_rows(file: Archive, rows: Rows) -> None:
    file.about["sampling"] = list(rows.given())
    file.arrays |= {f"training.{name}": own for name, own in {"y": rows.y, **rows.given()}.items()}


def _errors(output: int) -> Field:
    key = f"class{output}." if output else ""
    kinds = ("rows", "contrasts", "averages")
    return part(
        Errors,
        sketch=part(
            Sketch,
            trees=array(f"{key}sketch.trees", "<i8"),
            starts=array(f"{key}sketch.starts", "<i8"),
            table=array(f"{key}sketch.table", "<f4", 2),
            link=link(f"{key}sketch.link"),
            **numbers(f"{key}sketch", "unit", "common"),
        ),
        calibration=part(
            Calibration,
            **{kind: _sizing(f"{key}calibration.{kind}") for kind in kinds},
            **numbers(f"{key}calibration", "contribution_floor"),
        ),
        bias=part(
            Bias,
            jumps=_forest(f"{key}bias"),
            jump_values=array(f"{key}bias.values", "<f4"),
            level_spreads=array(f"{key}bias.level_spreads"),
            within_prediction=plain(f"{key}bias.within_prediction", bool),
            **numbers(f"{key}bias", "factor", "shrinkage", "drift", "resolution"),
        ),
    )


def _read_errors(file: Archive) -> tuple[Errors, ...]:
    return tuple(_errors(output).read(file) for output in range(file.schema.outputs))


def _write_errors(file: Archive, errors: tuple[Errors, ...]) -> None:
    for output, each in enumerate(errors):
        _errors(output).write(file, each)


def _trees_support(file: Archive) -> Support:
    return Support() if file.about.get("panel.framed") else file.schema.allowed


_TREND = part(
    Trend,
    column=derived(lambda file: file.schema.time_column),
    knots=array("trend.knots"),
    values=array("trend.values"),
    **numbers("trend", "slope", "reach", "end_error", "slope_error", "slope_doubt", "noise"),
    **numbers("trend", "leap", "leap_age"),
)
_PANEL = part(
    Panel,
    schema=derived(lambda file: file.schema),
    calendar=part(
        Calendar,
        months=plain("calendar.months", int),
        coding=plain("calendar.coding", int),
        dates=plain("calendar.dates", bool),
        open=array("calendar.open", "?"),
        **numbers("calendar", "last", "step", "zone"),
    ),
    cycles=part(Cycles, season=plain("panel.season", int), wave=plain("panel.wave")),
    horizon=plain("panel.horizon", int),
    history=part(
        History,
        first=array("history.first", "<i8"),
        starts=array("history.starts", "<i8"),
        values=array("history.values"),
    ),
    fitted=array("history.fitted"),
    origins=part(
        Origins,
        series=derived(lambda file: np.arange(len(file.array("history.first", "<i8")))),
        states=part(
            States,
            parts=array("states.parts", "<f8", 3),
            shares=array("states.shares", "<f8", 2),
            variances=array("states.variances", "<f8", 3),
            ages=array("states.ages", "<i8"),
            unit=array("states.unit"),
            origin=array("states.origin"),
        ),
        X=array("panel.last_rows", "<f8", 2),
    ),
    within=array("panel.within"),
    lasting=array("panel.lasting", "<i8"),
    by_ratio=array("panel.by_ratio", "?"),
    fixed=array("panel.fixed", "?"),
    scaling=plain("panel.scaling", str),
    framed=plain("panel.framed", bool),
    **numbers("panel", "caution", "share"),
)
_SHARING = part(
    Sharing,
    places=array("sharing.places", "<i4"),
    residuals=array("sharing.residuals", "<f4", 2),
    periods=array("sharing.periods", "<i4"),
    correlations=array("sharing.correlations", "<f8", 2),
    **numbers("sharing", "unit", "dispersion"),
)
_RATES = part(
    Rates,
    process=part(Process, **numbers("rates", *Process._fields)),
    table=array("rates.table", "<f8", 2),
    has_zeros=plain("rates.has_zeros", bool),
    support=derived(lambda file: file.schema.allowed),
)
_SETS = part(
    Sets,
    chances=array("sets.chances"),
    classes=array("sets.classes", "<i8"),
    weights=array("sets.weights"),
    independent=plain("sets.independent"),
)
_DISTRIBUTION = part(
    Distribution,
    forest=_forest("distribution"),
    width=derived(lambda file: file.schema.width),
    edges=array("distribution.edges", "<f8", 2),
    table=array("distribution.table", "<f4", 2),
    odds=array("distribution.odds", "<f8", 2),
    support=derived(_trees_support),
    inner=array("distribution.inner"),
    **numbers("distribution", "centre", "unit", "estimate_share", "size_power"),
)
_CONFORMAL = part(
    Conformal,
    noise=_ensemble("noise"),
    below=array("conformal.below"),
    above=array("conformal.above"),
    **numbers("conformal", "weight", "floor"),
)
_MODEL = part(
    Model,
    schema=Field(lambda file: file.schema, report("schema", Schema).write),
    params=plain("params", Settled.model_validate, Settled.given),
    n_rows=plain("n_rows", int),
    ensemble=Field(
        lambda file: _ensemble("ensemble", file.schema.outputs > 1).read(file),
        lambda file, value: _ensemble("ensemble", value.values.ndim > 1).write(file, value),
    ),
    timeline=either("timeline", trend=(Trend, _TREND), panel=(Panel, _PANEL)),
    sharing=either("shared", sharing=(Sharing, _SHARING)),
    errors=Field(_read_errors, _write_errors),
    observations=either(
        "observations",
        distribution=(Distribution, _DISTRIBUTION),
        rates=(Rates, _RATES),
        sets=(Sets, _SETS),
        conformal=(Conformal, _CONFORMAL),
    ),
    blanks=part(
        Blanks,
        **{
            name: array(f"blanks.{name}")
            for name in ("errors", "bound_chances", "to_score", "lifts")
        },
        **{name: array(f"blanks.{name}", "<f4", 2) for name in ("shifts", "filled_shifts")},
        **{name: array(f"blanks.{name}", "<f8", 2) for name in ("harmful", "unforeseen")},
        **numbers("blanks", "unit", "margin"),
    ),
    reliance=array("reliance"),
    relations=part(
        Relations,
        columns=array("relations.columns", "<i8", 2),
        tables=array("relations.tables", "<f4", 3),
        limits=array("relations.limits", "<f4", 2),
        donors=array("relations.donors", "<i4", 2),
        families=array("relations.families", "<i8"),
    ),
    held_errors=array("held_errors"),
    training=part(
        TrainingRows,
        rows=Field(_read_rows, _write_rows),
        bins=array("training.bins", "u1", 2),
        codes=array("training.codes", "<i4", 2),
        positions=array("training.positions", "<i8"),
        table_rows=array("training.table_rows", "<i8"),
        targets=array("training.targets"),
        exposures=array("training.exposures"),
    ),
    sigma=plain("sigma"),
    kernel_summary=report("kernel_summary", KernelSummary),
    diagnostics=report("diagnostics", Diagnostics),
    validation=either("checked", validation=(Validation, report("validation", Validation))),
    baseline=either("compared", baseline=(Baseline, report("baseline", Baseline))),
    warnings=plain("warnings", lambda texts: [*map(str, texts)]),
    refusals=plain("refusals", lambda texts: {k: str(text) for k, text in dict(texts).items()}),
)


def encode(model: Model) -> Archive:
    file = Archive({"format": FORMAT})
    _MODEL.write(file, model)
    return file


def decode(file: Archive) -> Model:
    model: Model = _MODEL.read(file)
    response = replace(model.ensemble.response, span=_trees_support(file).span)
    return replace(model, ensemble=replace(model.ensemble, response=response))
