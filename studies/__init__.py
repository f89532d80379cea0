"""Reproducible experiments on the public API. Run them with `python -m studies`."""
