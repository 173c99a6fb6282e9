from typing import Annotated

from pydantic import BaseModel, Field

from boulevard_core.params import Interval, Variance
from boulevard_core.reports import Bounds
from service.models.schemas import ModelIdentity
from service.web.payload import Fields, TableData

# The model checks it, with a hint for those who send 95.
Level = Annotated[
    float,
    Field(
        description="The intervals' level.",
        json_schema_extra={"exclusiveMinimum": 0, "exclusiveMaximum": 1},
    ),
]


class PredictOptions(Fields):
    level: Level = 0.95
    intervals: tuple[Interval, ...] = Field(
        ("reproduction",),
        description="`reproduction` should contain a retrained model's estimate, `confidence` the "
        "true mean, and `prediction` a new observation.",
    )
    variance: Variance = Field(
        "calibrated", description="`bound` and `exact` are the paper's formulas, and cost more."
    )


class ModelPredictRequest(PredictOptions):
    data: TableData = Field(description="The rows to predict.")


class PredictRequest(ModelPredictRequest):
    model: str = Field(description="An id, `name@version`, or a name.")


class Prediction(BaseModel):
    """Only the intervals that were asked for are present."""

    estimate: float
    std_error: float = Field(description="The estimate's deviation over training samples.")
    reproduction_interval: Bounds | None = None
    confidence_interval: Bounds | None = None
    prediction_interval: Bounds | None = None


class PredictAnswer(BaseModel):
    model: ModelIdentity
    level: float
    variance: Variance
    predictions: list[Prediction]
    warnings: list[str]
