"""An administrator runs commands as root, and the service must still be able to use what they write."""

import os
from pathlib import Path


def give_to_owner_of(model: Path, path: Path) -> None:
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        owner = model.stat()
        os.chown(path, owner.st_uid, owner.st_gid)
