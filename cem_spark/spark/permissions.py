"""Who may read what a run writes on a local file system."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress

UMASK, HADOOPS_UMASK = "fs.permissions.umask-mode", 0o022


def umask_options(uri: str) -> dict[str, str]:
    """Hadoop's options for a write to `uri`. It sets each file's mode by a umask of its own."""
    umask = os.umask(0o077)  # the only way to read it
    os.umask(umask)
    if umask == HADOOPS_UMASK or not uri.startswith(("file:", "/")):
        return {}
    # A file system from Hadoop's cache would keep the settings that it was first opened with.
    return {UMASK: f"{umask:03o}", "fs.file.impl.disable.cache": "true"}


def copy_access(old: str, new: str) -> None:
    """Give a local file or folder the mode and the group of the one that it replaces."""
    with suppress(PermissionError):  # the group may be one that this user is not in
        os.chown(new, -1, os.stat(old).st_gid)
    with suppress(PermissionError):  # a Connect server may own it
        shutil.copymode(old, new)


def private_folders(parents: str) -> str:
    """In each of these folders, a new one that only this user can enter, until Python exits."""
    folders = []
    for parent in parents.split(","):
        os.makedirs(parent, exist_ok=True)
        folders.append(tempfile.mkdtemp(prefix="cem-spark-", dir=parent))
        atexit.register(shutil.rmtree, folders[-1], ignore_errors=True)
    return ",".join(folders)
