"""Making the key folders that `nodes.wire.security` reads."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq

from nodes.errors import InputError
from nodes.wire.security import load_coordinator_keys
from testbed.results.files import refuse_links

COORDINATOR = "coordinator"


def make_keys(root: Path, hosts: Sequence[str]) -> list[Path]:
    """Make a folder under `root` for each host, and the coordinator's if it is absent. Returns them."""
    own = root / COORDINATOR
    _check_hosts(root, hosts)
    refuse_links(own, own / "allowed")
    made = []
    try:
        if own.exists():
            coordinator = load_coordinator_keys(own).public
        else:
            coordinator = _make_folder(own, COORDINATOR)
            made.append(own)
        (own / "allowed").mkdir(exist_ok=True)
        for host in hosts:
            public = _make_folder(root / host, "node")
            _write_key(root / host / "coordinator.key", coordinator)
            _write_key(own / "allowed" / f"{host}.key", public)
            made.append(root / host)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or root}: {error.strerror}") from error
    return made


def _check_hosts(root: Path, hosts: Sequence[str]) -> None:
    taken = {COORDINATOR}
    for host in hosts:
        if not re.fullmatch(r"\w[\w.-]{0,63}", host):
            raise InputError(f"{host!r} cannot name a folder; use letters, digits, dots and hyphens")
        if host.casefold() in taken:
            raise InputError(f"the name {host} is taken; give each host its own")
        taken.add(host.casefold())
        for path in (root / host, root / COORDINATOR / "allowed" / f"{host}.key"):
            if os.path.lexists(path):
                raise InputError(f"{path} exists, and keys are never overwritten; remove it to get a new one")


def _make_folder(folder: Path, stem: str) -> str:
    """A private folder with a new pair of keys. Returns the public one."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    folder.mkdir(mode=0o700, parents=True)
    (folder / ".gitignore").write_text("*.key_secret\n", encoding="ascii")
    _write_key(folder / f"{stem}.key_secret", public, secret)
    _write_key(folder / f"{stem}.key", public)
    return public


def _write_key(path: Path, public: str, secret: str = "") -> None:
    """Written here because pyzmq's own writer overwrites, and leaves a private key readable by all."""
    lines = ["metadata", "curve", f'    public-key = "{public}"']
    if secret:
        lines.append(f'    secret-key = "{secret}"')
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o644)
    with open(descriptor, "w", encoding="ascii") as file:
        file.write("\n".join(lines) + "\n")
