"""Modes and residues from the answer to a known input."""
