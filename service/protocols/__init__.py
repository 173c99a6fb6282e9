"""Other servers' wire formats, as adapters on `service.predictions.scoring.predict`."""

from service.protocols import mlflow, open_inference

ROUTERS = [open_inference.health, open_inference.router, mlflow.router]
