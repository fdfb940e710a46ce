"""Makes the state's files."""

import os
from pathlib import Path


def create_private(path: Path) -> None:
    """Under sudo it goes to the folder's owner, or the service could not open it. Raises OSError."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
    try:
        folder = path.parent.stat()
        if os.geteuid() == 0 != folder.st_uid:
            os.fchown(descriptor, folder.st_uid, folder.st_gid)
    finally:
        os.close(descriptor)
