"""One live source a module."""
