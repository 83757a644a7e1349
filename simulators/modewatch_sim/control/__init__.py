"""A grid that needs a damping controller, and the loop that closes around it."""
