"""Format 1. Files in it must always open: a change of layout is a new module beside this one."""

from typing import Any

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.losses import Link
from boulevard_core.compiled.nodes import NODE
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.model import Model, TrainingRows
from boulevard_core.modelfile.archive import Archive
from boulevard_core.params import Settled
from boulevard_core.reports import Diagnostics, KernelSummary
from boulevard_core.tables import Schema
from boulevard_core.uncertainty.calibration import Calibration
from boulevard_core.uncertainty.conformal import Conformal

Parts = tuple[dict[str, Any], dict[str, np.ndarray]]


def _encode_ensemble(name: str, ensemble: Ensemble) -> Parts:
    link, binning = ensemble.link, ensemble.binning
    about = {"centre": link.centre, "scale": link.scale, "logistic": link.logistic}
    return {name: about | {"rate": ensemble.rate}}, {
        f"{name}.edges": binning.edges,
        f"{name}.level_bins": binning.level_bins,
        f"{name}.level_starts": binning.level_starts,
        f"{name}.nodes": ensemble.forest.nodes,
        f"{name}.starts": ensemble.forest.starts,
        f"{name}.values": ensemble.values,
    }


def _decode_ensemble(name: str, source: Archive) -> Ensemble:
    about = source.about[name]
    return Ensemble(
        Binning(
            source.array(f"{name}.edges", "<f8", 2),
            source.array(f"{name}.level_bins", "u1"),
            source.array(f"{name}.level_starts", "<i8"),
        ),
        Forest(source.array(f"{name}.nodes", NODE), source.array(f"{name}.starts", "<i8")),
        source.array(f"{name}.values", "<f4"),
        Link(float(about["centre"]), float(about["scale"]), bool(about["logistic"])),
        float(about["rate"]),
    )


def encode(model: Model) -> Parts:
    calibration, conformal, training = model.calibration, model.conformal, model.training
    about, arrays = _encode_ensemble("ensemble", model.ensemble)
    about |= {
        "schema": model.schema.model_dump(mode="json"),
        "params": model.params.given(),
        "n_rows": model.n_rows,
        "sigma": model.sigma,
        "sketch_unit": model.sketch.unit,
        "calibration": {
            "typical": calibration.typical,
            "power": calibration.power,
            "contrast_floor": calibration.contrast_floor,
            "confidence_factor": calibration.confidence_factor,
        },
        "conformal": conformal and {"weight": conformal.weight, "floor": conformal.floor},
        "kernel_summary": model.kernel_summary.model_dump(),
        "diagnostics": model.diagnostics.model_dump(),
        "warnings": model.warnings,
    }
    arrays |= {
        "sketch.trees": model.sketch.trees,
        "sketch.starts": model.sketch.starts,
        "sketch.table": model.sketch.table,
        "calibration.rows": calibration.rows,
        "calibration.contrasts": calibration.contrasts,
        "calibration.averages": calibration.averages,
        "training.bins": training.bins,
        "training.y": training.y,
        "training.positions": training.positions,
        "training.table_rows": training.table_rows,
    }
    if conformal is not None:
        noise_about, noise_arrays = _encode_ensemble("noise", conformal.noise)
        about |= noise_about
        arrays |= noise_arrays
        arrays |= {"conformal.below": conformal.below, "conformal.above": conformal.above}
    return about, arrays


def decode(source: Archive) -> Model:
    about, array = source.about, source.array
    training = TrainingRows(
        array("training.bins", "u1", 2),
        array("training.y", "<f8"),
        array("training.positions", "<i8"),
        array("training.table_rows", "<i8"),
    )
    conformal = None
    if about["conformal"] is not None:
        conformal = Conformal(
            _decode_ensemble("noise", source),
            float(about["conformal"]["weight"]),
            float(about["conformal"]["floor"]),
            array("conformal.below", "<f8"),
            array("conformal.above", "<f8"),
        )
    return Model(
        schema=Schema.model_validate(about["schema"]),
        params=Settled.model_validate(about["params"]),
        n_rows=int(about["n_rows"]),
        ensemble=_decode_ensemble("ensemble", source),
        sketch=Sketch(
            array("sketch.trees", "<i8"),
            array("sketch.starts", "<i8"),
            array("sketch.table", "<f4", 2),
            float(about["sketch_unit"]),
            len(training.y),
        ),
        calibration=Calibration(
            array("calibration.rows", "<f8"),
            array("calibration.contrasts", "<f8"),
            array("calibration.averages", "<f8"),
            float(about["calibration"]["typical"]),
            float(about["calibration"]["power"]),
            float(about["calibration"]["contrast_floor"]),
            float(about["calibration"]["confidence_factor"]),
        ),
        conformal=conformal,
        training=training,
        sigma=float(about["sigma"]),
        kernel_summary=KernelSummary.model_validate(about["kernel_summary"]),
        diagnostics=Diagnostics.model_validate(about["diagnostics"]),
        warnings=[str(warning) for warning in about["warnings"]],
    )
