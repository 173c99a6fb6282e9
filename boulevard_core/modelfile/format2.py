"""Format 2: format 1 with a distribution for its noise forest, and how rows were sampled."""

from dataclasses import replace

import numpy as np

from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.proxies import Proxies
from boulevard_core.compiled.nodes import NODE
from boulevard_core.model import Model
from boulevard_core.modelfile import format1
from boulevard_core.modelfile.archive import Archive
from boulevard_core.reports import Validation
from boulevard_core.tables import Support
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.distribution import Distribution

_SAMPLING = {"originals": "<i8", "groups": "<i8", "times": "<f8", "weights": "<f8"}
_PROXIES = {
    "columns": ("<i8", 1),
    "moments": ("<f8", 2),
    "precision": ("<f8", 2),
    "nearest": ("u1", 2),
}


def encode(model: Model) -> format1.Parts:
    about, arrays = format1.encode(model)
    blanks, distribution, validation = model.blanks, model.distribution, model.validation
    assert blanks is not None
    assert validation is not None
    sampling = [name for name in _SAMPLING if getattr(model.training, name) is not None]
    proxies = model.ensemble.binning.proxies
    about |= {
        "proxies": proxies is not None,
        "validation": validation.model_dump(),
        "sampling": sampling,
        "sketch_rows": model.sketch.n,
        "blanks_unit": blanks.unit,
        "distribution": distribution
        and {
            "centre": distribution.centre,
            "unit": distribution.unit,
            "follow": distribution.follow,
        },
    }
    arrays |= {f"training.{name}": getattr(model.training, name) for name in sampling}
    arrays |= {
        f"blanks.{name}": getattr(blanks, name)
        for name in ("errors", "shifts", "filled_shifts", "real", "unmet", "masses")
    }
    if proxies is not None:
        arrays |= {f"proxies.{name}": getattr(proxies, name) for name in _PROXIES}
    if model.training.codes is not None:
        arrays["training.codes"] = model.training.codes
    if distribution is not None:
        arrays |= {
            "distribution.nodes": distribution.forest.nodes,
            "distribution.starts": distribution.forest.starts,
            "distribution.edges": distribution.edges,
            "distribution.table": distribution.table,
            "distribution.odds": distribution.odds,
            "distribution.inner": np.array(distribution.inner),
        }
    return about, arrays


def decode(source: Archive) -> Model:
    model, about, array = format1.decode(source), source.about, source.array
    support, distribution = model.schema.support or Support(), None
    if about["distribution"] is not None:
        low, high = array("distribution.inner", "<f8").tolist()
        distribution = Distribution(
            Forest(array("distribution.nodes", NODE), array("distribution.starts", "<i8")),
            model.schema.width,
            array("distribution.edges", "<f8"),
            array("distribution.table", "<f4", 2),
            float(about["distribution"]["centre"]),
            float(about["distribution"]["unit"]),
            float(about["distribution"]["follow"]),
            array("distribution.odds", "<f8", 2),
            support,
            (low, high),
        )
    exponential = model.params.loss == "poisson"
    link = replace(model.ensemble.link, exponential=exponential, span=support.span)
    sampling = {name: array(f"training.{name}", _SAMPLING[name]) for name in about["sampling"]}
    codes = array("training.codes", "<i4", 2) if any(model.schema.cardinalities) else None
    binning = model.ensemble.binning
    if about["proxies"]:
        parts = (array(f"proxies.{name}", *form) for name, form in _PROXIES.items())
        binning = replace(binning, proxies=Proxies(*parts))
    return replace(
        model,
        ensemble=replace(model.ensemble, link=link, binning=binning),
        sketch=replace(model.sketch, n=float(about["sketch_rows"])),
        training=replace(model.training, **sampling, codes=codes),
        distribution=distribution,
        blanks=Blanks(
            array("blanks.errors", "<f8"),
            array("blanks.shifts", "<f4", 2),
            array("blanks.filled_shifts", "<f4", 2),
            float(about["blanks_unit"]),
            array("blanks.real", "<f8"),
            array("blanks.unmet", "<f8"),
            array("blanks.masses", "<f8"),
        ),
        validation=Validation.model_validate(about["validation"]),
    )
