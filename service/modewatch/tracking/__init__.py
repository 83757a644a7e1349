"""From poles to modes with lasting ids and intervals."""
