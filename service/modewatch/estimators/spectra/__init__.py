"""Estimators of power spectral density."""
