"""Alembic migrations. `boulevard migrate` applies them."""
