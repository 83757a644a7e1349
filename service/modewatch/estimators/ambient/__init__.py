"""Methods for a grid that only its random loads excite."""
