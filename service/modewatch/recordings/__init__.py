"""Recordings on disk: every format read into the same blocks, and plain CSV written."""
