"""Parsing addresses, and loading the CURVE keys that any address but loopback requires.

A coordinator's folder holds `coordinator.key_secret` and the nodes' public keys in `allowed/`.
A node's folder holds `node.key_secret`, `node.key` and `coordinator.key`. All are ZeroMQ certificates.
"""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path

from nodes.errors import InputError

_KEY = re.compile(rb"[0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40}")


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
    match = re.fullmatch(r"(?:tcp://)?(\*|[a-zA-Z0-9][\w.-]*):(\d{1,5})", address.strip(), re.ASCII)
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
    import zmq
    from zmq.auth import load_certificate

    try:
        public, secret = load_certificate(path)
        if not (_KEY.fullmatch(public) and _KEY.fullmatch(secret or public)):
            raise ValueError("a key has 40 characters of Z85")
        if secret and zmq.curve_public(secret) != public:
            raise ValueError("the public key does not match the private key")
        return public.decode("ascii"), (secret or b"").decode("ascii")
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; it must belong to this user") from error
    except (OSError, ValueError, zmq.ZMQError) as error:
        raise InputError(
            f"{path} is missing or is not a key; name the folder that `testbed keys` made for this host"
        ) from error
