"""From a vendor's names to channels: what each is, which belong together, and the user's corrections."""
