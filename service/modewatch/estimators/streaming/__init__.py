"""The estimators that are updated on every snapshot."""
