"""The page at `/`: plain files that call the public API, as any other client does."""
