"""Alarm rules and their state."""
