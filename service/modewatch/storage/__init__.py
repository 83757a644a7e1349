"""What is kept on disk: history, saved state, and the samples around alarms."""
