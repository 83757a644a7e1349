"""The running service: tasks, the embedded broker and shutdown."""
