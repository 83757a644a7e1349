"""The one error that users are meant to see."""


class InputError(ValueError):
    """A bad file, URL, setting or signal. The text names the cause, the place and the remedy."""
