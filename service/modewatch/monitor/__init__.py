"""The engine: samples in, messages out, with no input or output of its own."""
