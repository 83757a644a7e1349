"""From rows and columns, as people keep them, to stamps and channels."""
