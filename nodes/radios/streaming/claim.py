"""One user at a time for each device on this host. A second client can corrupt a stream with no error.

A claim is a lock on a file that is named after the device's serial. The system drops the lock however its
process ends. Silencing a device needs no claim.
"""

import contextlib
import fcntl
import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

from nodes.errors import InputError, RunError
from nodes.runtime.radios import Family
from nodes.wire.codec import one_line

#: Not $TMPDIR, which differs between users.
FOLDER = Path("/tmp")
#: A node of the run before may still be closing its device.
_WAIT_SECONDS = 2.0


class Claimant(msgspec.Struct, frozen=True):
    name: str  #: such as "station a" or "the doctor"
    run: str = ""  #: the same for all nodes of one run
    pid: int = msgspec.field(default_factory=os.getpid)


def lock_path(family: Family, facts: Mapping[str, str]) -> Path:
    identity = f"{family.name} {facts.get('serial') or facts['uri']}"
    return FOLDER / f"sdr-testbed-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.lock"


@contextlib.contextmanager
def claim(family: Family, facts: Mapping[str, str], claimant: Claimant) -> Iterator[None]:
    """Hold the device with these `Device.facts`, or raise an error that names who does."""
    path, deadline = lock_path(family, facts), time.monotonic() + _WAIT_SECONDS
    try:
        while (descriptor := _try_lock(path)) is None:
            if time.monotonic() > deadline:
                raise _refusal(family, facts, claimant, _holder(path))
            time.sleep(0.05)
    except OSError as error:
        raise RunError(f"cannot lock the {family.name} at {facts['uri']} through {path}: {error}") from None
    try:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, msgspec.json.encode(claimant))
        yield
    finally:
        with contextlib.suppress(OSError):  # another user's file stays, and does no harm
            path.unlink()
        os.close(descriptor)


def _try_lock(path: Path) -> int | None:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        os.fchmod(descriptor, 0o666)
    except FileExistsError:
        try:  # without O_CREAT, which Linux refuses for another user's file in /tmp
            descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW)
        except (FileNotFoundError, PermissionError):  # it is just being removed, or made
            return None
    with contextlib.suppress(BlockingIOError, FileNotFoundError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(descriptor), path.stat()):  # else its last holder has removed it
            return descriptor
    os.close(descriptor)
    return None


def _holder(path: Path) -> Claimant | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=Claimant)
    except (FileNotFoundError, msgspec.DecodeError):
        return None


def same_device(family: Family, serial: str, one: str, other: str) -> InputError:
    return InputError(
        f"{one} and {other} reach the same {family.name} (serial {serial}); {family.same_device_advice}"
    )


def _refusal(
    family: Family, facts: Mapping[str, str], claimant: Claimant, holder: Claimant | None
) -> Exception:
    if holder and holder.run and holder.run == claimant.run and holder.name != claimant.name:
        return same_device(family, facts["serial"], holder.name, claimant.name)
    user = f"{one_line(holder.name)} (process {holder.pid})" if holder else "another process"
    return RunError(f"the {family.name} at {facts['uri']} is in use by {user}; wait for it, or stop it")
