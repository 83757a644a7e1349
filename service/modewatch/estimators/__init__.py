"""Methods that find modes, one a module."""
