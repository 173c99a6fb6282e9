"""Release 1's module paths, and the pickles of its estimators, which name those paths.

Later pickles hold a model file's bytes and name the estimator alone, so this never has to grow.
"""

import dataclasses
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "binning": ["boosting.binning"],
    "budget": ["validation.budget"],
    "calibration": ["uncertainty.calibration"],
    "compiled.reading": ["compiled.predicting"],
    "conformal": ["uncertainty.conformal"],
    "crossfit": ["validation.crossfit"],
    "diagnostics": ["validation.metrics", "validation.cautions", "uncertainty.coverage"],
    "ensemble": ["boosting.ensemble"],
    "folds": ["validation.folds"],
    "forest": ["boosting.forest"],
    "losses": ["boosting.losses"],
    "probing": ["uncertainty.half_samples"],
    "quantiles": ["uncertainty.quantiles"],
    "readings": ["uncertainty.raw"],
    "sample": ["boosting.sample"],
    "sketch": ["kernel.sketch"],
    "structures": ["boosting.structures"],
    "summary": ["kernel.summary"],
    "tables.reading": ["tables.parsing"],
    "tables.suspects": ["tables.oddities"],
    "tuning": ["validation.tuning"],
}
_RENAMED = {
    "CalibrationFit": "Findings",
    "HalfEstimates": "Probe",
    "HalfSamples": "Prober",
    "LinearParts": "Terms",
    "Parsed": "Reading",
    "RawEstimates": "Reading",
    "RawPredictor": "Reader",
    "predict_rows": "read_rows",
}
_PREFIX = f"{__package__}."


class _OldPaths:
    """An import hook, which is asked last and loads nothing until an old path is used."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _MOVED[module.__name__.removeprefix(_PREFIX)]:
            for name, value in vars(import_module(_PREFIX + home)).items():
                if not name.startswith("__"):
                    setattr(module, _RENAMED.get(name, name), value)


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())


def rebuilt(value: Any) -> Any:
    """An unpickled model made anew, so that it gains later fields and loses what it had cached."""
    kind = type(value)
    if kind is list:
        return [rebuilt(item) for item in value]
    fields = getattr(kind, "model_fields", None)
    if dataclasses.is_dataclass(kind):
        fields = kind.__dataclass_fields__
    if fields is None:
        return value
    return kind(**{name: rebuilt(part) for name, part in vars(value).items() if name in fields})
