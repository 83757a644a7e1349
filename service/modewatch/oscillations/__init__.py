"""Finding, measuring, locating and explaining a sustained swing; and disturbances."""
