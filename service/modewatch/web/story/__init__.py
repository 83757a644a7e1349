"""An incident's story: its plots, its evidence and its timeline, and the files that can be saved of it."""
