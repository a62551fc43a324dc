"""Making a change to the disk survive a power cut."""

import os
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """A file that was created or renamed is only safe once its folder is written too."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
