"""A monitor's state as bytes, in a format of its own that outlives the engine's code."""
