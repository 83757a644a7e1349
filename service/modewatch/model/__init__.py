"""Channels, blocks, messages and settings: plain data."""
