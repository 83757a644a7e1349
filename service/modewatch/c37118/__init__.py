"""IEEE C37.118.2 frames to and from bytes, and the connection's state machine."""
