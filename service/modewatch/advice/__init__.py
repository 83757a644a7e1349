"""What a mode's damping depends on, and which move would cure it."""
