"""The HTTP service: the API, its jobs and its storage. The statistics are in boulevard_core."""
