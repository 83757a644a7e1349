"""Stamps and clocks: repairs one stream's stamps, and puts several streams onto one time grid."""
