"""From poles to modes with lasting ids, intervals and falls; and mode activity."""
