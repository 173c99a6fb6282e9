"""The model resource: creating, finding, cancelling and deleting models."""
