"""The zones' analysis, in processes of its own: how they are started, fed and heard."""
