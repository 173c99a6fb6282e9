"""A model as the server describes it."""

from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, Self

Status = Literal["queued", "training", "ready", "failed", "cancelled"]


@dataclass(frozen=True)
class Model:
    """The state at one moment. `raw` is the server's JSON, with any fields added since."""

    id: str
    name: str
    version: int
    status: Status
    target: str
    n_rows: int
    metrics: dict[str, float | None] | None
    progress: dict[str, Any] = field(repr=False)
    error: str | None = field(repr=False)
    created_at: datetime = field(repr=False)
    finished_at: datetime | None = field(repr=False)
    classes: list[str] | None = field(repr=False)
    features: list[dict[str, Any]] = field(repr=False)
    params: dict[str, int | float | str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    raw: dict[str, Any] = field(repr=False)
    group: str | None = field(default=None, repr=False)
    time: str | None = field(default=None, repr=False)
    weight: str | None = field(default=None, repr=False)
    bounds: list[float | None] | None = field(default=None, repr=False)
    missing_values: list[float | str] | None = field(default=None, repr=False)
    validation: dict[str, Any] | None = field(default=None, repr=False)
    baseline: dict[str, Any] | None = field(default=None, repr=False)
    exposure: str | None = field(default=None, repr=False)
    monotone: dict[str, int] | None = field(default=None, repr=False)
    series: list[str] | None = field(default=None, repr=False)
    horizon: float | None = field(default=None, repr=False)
    aliases: list[str] = field(default_factory=list, repr=False)

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def ref(self) -> str:
        return f"{self.name}@{self.version}"

    @classmethod
    def _from_json(cls, raw: dict[str, Any]) -> Self:
        values: dict[str, Any] = {each.name: raw.get(each.name) for each in fields(cls)}
        for name in ("created_at", "finished_at"):
            values[name] = values[name] and datetime.fromisoformat(values[name])
        return cls(**values | {"raw": raw, "aliases": raw.get("aliases", [])})
