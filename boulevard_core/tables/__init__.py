"""From raw cells to the matrix that a model sees: `Table`, then `Schema` and `Dataset`."""

from boulevard_core.tables.column import Conventions
from boulevard_core.tables.dataset import Dataset, prepare
from boulevard_core.tables.feature import Feature
from boulevard_core.tables.schema import Schema
from boulevard_core.tables.table import Table

__all__ = ["Conventions", "Dataset", "Feature", "Schema", "Table", "prepare"]
