"""Forced oscillations, their source, disturbances and band energy."""
