"""The routes that look into a model."""
