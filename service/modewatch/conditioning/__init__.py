"""From raw samples to clean, evenly spaced ones."""
