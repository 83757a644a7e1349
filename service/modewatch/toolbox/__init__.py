"""Runs any estimator on one stretch, and sets the results beside each other or beside a model."""
