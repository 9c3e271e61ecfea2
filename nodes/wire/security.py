"""Which addresses need CURVE, and the key folders that provide it.

A coordinator's folder holds `coordinator.key_secret` and the nodes' public keys in `allowed/`.
A node's folder holds `node.key_secret` and `coordinator.key`. All are ZeroMQ certificates.
"""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path

from nodes.errors import InputError


@dataclass(frozen=True)
class NodeKeys:
    public: str
    secret: str
    coordinator: str


@dataclass(frozen=True)
class CoordinatorKeys:
    public: str
    secret: str
    allowed: frozenset[str]


def split_address(address: str) -> tuple[str, int]:
    """Host and port of `tcp://HOST:PORT` or `HOST:PORT`."""
    match = re.fullmatch(r"(?:tcp://)?([\w.*-]+):(\d{1,5})", address.strip(), re.ASCII)
    if not match or int(match[2]) > 65535:
        raise InputError(f"{address!r} is not an address; write it like tcp://127.0.0.1:5555")
    return {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(match[1], match[1]), int(match[2])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def load_node_keys(folder: Path) -> NodeKeys:
    public, secret = _read_pair(folder / "node.key_secret")
    return NodeKeys(public, secret, _read(folder / "coordinator.key")[0])


def load_coordinator_keys(folder: Path) -> CoordinatorKeys:
    public, secret = _read_pair(folder / "coordinator.key_secret")
    allowed = frozenset(_read(path)[0] for path in (folder / "allowed").glob("*.key"))
    return CoordinatorKeys(public, secret, allowed)


def _read_pair(path: Path) -> tuple[str, str]:
    public, secret = _read(path)
    if not secret:
        raise InputError(f"{path} holds no private key; make new keys with `testbed keys`")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"others can read the private key {path}; run: chmod 600 '{path}'")
    return public, secret


def _read(path: Path) -> tuple[str, str]:
    from zmq.auth import load_certificate

    try:
        public, secret = load_certificate(path)
        if len(public) != 40 or len(secret or public) != 40:
            raise ValueError("a key has 40 characters")
        return public.decode("ascii"), (secret or b"").decode("ascii")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or is not a key; make keys with `testbed keys`") from error
