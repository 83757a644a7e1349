from modewatch.storage.history import History, StoredType  # noqa: F401
