"""Where compiled code and Matplotlib's font list are cached, also for a user with no home directory."""

import contextlib
import logging
import os
import stat
from pathlib import Path

_BESIDE_THE_CODE = Path(__file__).parent / "__pycache__"


def compile_folders() -> list[Path]:
    """Compiled code is read from any of these, and written to the first writable one."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "sdr-testbed"), _user_cache() / "sdr-testbed"]
    return [_BESIDE_THE_CODE / "compiled", _user_cache() / "sdr-testbed"]


def module_folder() -> Path:
    """An existing folder for shared libraries that are built on first use."""
    with contextlib.suppress(OSError):
        if _can_write(folder := _user_cache() / "sdr-testbed"):
            folder.mkdir(parents=True, exist_ok=True)
            return folder
    if private := _private_folder():
        return private
    raise OSError(f"neither {_user_cache()} nor a temporary folder can be written; set XDG_CACHE_HOME")


def _user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def _can_write(folder: Path) -> bool:
    existing = next((path for path in (folder, *folder.parents) if os.path.exists(path)), None)
    return folder.is_absolute() and bool(existing and existing.is_dir() and os.access(existing, os.W_OK))


def stand_in_for_home() -> None:
    """Without a writable home, point the caches of this process and its children at a temporary folder."""
    if os.name != "posix":
        return
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    lacks_cache = not _can_write(_user_cache())
    lacks_settings = not (os.environ.get("MPLCONFIGDIR") or _can_write(settings / "matplotlib"))
    if not (lacks_cache or lacks_settings) or not (folder := _private_folder()):
        return
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
    if lacks_cache:
        logging.getLogger("testbed").warning(
            f"note: {_user_cache()} is not writable, so caches go to {folder}; set XDG_CACHE_HOME to a folder"
            " that persists"
        )
        os.environ["XDG_CACHE_HOME"] = str(folder)


def _private_folder() -> Path | None:
    """The same folder every time, unless another user could have put code in it."""
    import atexit
    import shutil
    import tempfile

    try:
        folder = Path(tempfile.gettempdir(), f"sdr-testbed-{os.getuid()}")
        if not os.path.lexists(folder):
            folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid != os.getuid() or found.st_mode & 0o170777 != stat.S_IFDIR | 0o700:
            folder = Path(tempfile.mkdtemp(prefix="sdr-testbed-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
    except OSError:
        return None
    return folder
