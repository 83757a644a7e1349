"""Screening an archive of recordings in parallel."""
