"""Writing a file so that a failure leaves the earlier one whole."""

import errno
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Write beside ``path``, then put the draft in its place with the old file's permissions."""
    path = Path(path).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    old = path.stat() if path.exists() else None
    if old and not (old.st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "The file is read-only. Save to another", str(path))
    if old and not stat.S_ISREG(old.st_mode):
        path.write_text(text, encoding="utf-8")
        return
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        with open(draft, "w", encoding="utf-8") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if old:
            for owner in (old.st_uid, -1):  # only root may give a file away
                with suppress(PermissionError, AttributeError):
                    os.chown(draft, owner, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
