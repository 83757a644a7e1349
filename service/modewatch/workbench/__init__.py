"""What an engineer asks of a recording in Python, and results that show themselves."""
