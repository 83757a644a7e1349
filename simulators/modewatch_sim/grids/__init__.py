"""Physical grids, and the linear models that give their true modes."""
