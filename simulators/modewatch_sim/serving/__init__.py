"""Simulated PMUs on the network."""
