"""CURVE key pairs, and the files beside swarm.toml that hold their secret halves."""

import os
import re
import stat
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import zmq
from zmq.utils import z85

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import read_toml

KEY_VERSION = 1
KEY_FOLDER = "keys"

Role = Literal["fusion", "standby", "node", "subscriber"]

_Z85_WORD = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_LONGEST_STEM = 100


@dataclass(frozen=True)
class KeyPair:
    """Both halves, in Z85."""

    public: str
    secret: str = field(repr=False)


def is_key(text: str) -> bool:
    """Whether this is 32 bytes in Z85."""
    if not _Z85_WORD.fullmatch(text):
        return False
    try:
        z85.decode(text)
    except struct.error:
        return False
    return True


def new_key_pair() -> KeyPair:
    """A fresh pair from the system's random source."""
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def file_stem(name: str) -> str:
    """A name as part of a file name: different for different names, and never a path."""
    plain = re.sub(r"[^\w.-]|^\.", "_", name).encode()[:_LONGEST_STEM].decode(errors="ignore")
    return name if plain == name else f"{plain}~{zlib.crc32(name.encode()):08x}"


def key_holder(rank: int) -> tuple[Role, str]:
    """The role and the name of the first fusion node, whose rank is 0, or of a standby."""
    return ("standby", str(rank)) if rank else ("fusion", "")


def key_path(folder: Path, role: Role, name: str = "") -> Path:
    """Where the secret of a node, a subscriber or a fusion node is kept in a swarm's folder."""
    stem = role if role == "fusion" else f"{role}-{file_stem(name)}"
    return folder / KEY_FOLDER / f"{stem}.key"


def write_key(path: Path, pair: KeyPair) -> None:
    """Write a new file that only its owner can read."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and a key is never overwritten; move it away") from None
    with os.fdopen(descriptor, "w", encoding="ascii") as file:
        file.write(f'version = {KEY_VERSION}\npublic = "{pair.public}"\nsecret = "{pair.secret}"\n')


def read_key(path: Path, listed: str | None) -> KeyPair:
    """Read a secret file, and check that it belongs to the public key that is `listed`."""
    if not path.exists():
        raise InputError(f"there is no key at {path}; copy this host's bundle here whole")
    if os.name == "posix" and path.stat().st_mode & (stat.S_IROTH | stat.S_IWOTH):
        raise InputError(f"{path} is a secret, and is open to every user; run chmod 600 on it")
    table = read_toml(path)
    if table.get("version", KEY_VERSION) != KEY_VERSION:
        raise InputError(f"{path} is not a version {KEY_VERSION} key; upgrade swarmfix")
    secret = table.get("secret")
    if table.keys() - {"version", "public", "secret"} or not is_key(str(secret)):
        raise InputError(f"{path} is not a swarmfix key; copy it again from this host's bundle")
    pair = KeyPair(zmq.curve_public(str(secret).encode()).decode(), str(secret))
    if pair.public != listed:
        raise InputError(
            f"{path} is not the key that the configuration lists; take both from the same bundle"
        )
    return pair
