"""The part of an interrupted IQ recording that a resumed run builds on."""

import json
from pathlib import Path
from typing import NamedTuple

from nodes.errors import InputError
from testbed.results.sigmf_storage import DATA, META, with_extension


class KeptIq(NamedTuple):
    slots: int
    slot_samples: int
    annotations: int
    meta_bytes: int  #: up to the end of the last annotation that is kept


def kept_iq(stem: Path, slots: int) -> KeptIq:
    """Where the first `slots` slots end in the files of an `IqRecorder`. What follows may be truncated."""
    if not slots:
        return KeptIq(0, 0, 0, 0)
    try:
        with with_extension(stem, META).open("rb") as meta:
            head = b""
            for line in meta:
                head += line
                if line.startswith(b' "annotations": ['):
                    break
            slot_samples = int(json.loads(head + b"]}")["global"]["testbed:slot_samples"])
            annotations, position, end = 0, len(head), len(head.rstrip())
            for line in meta:
                entry = line.rstrip(b",\n")
                whole = entry.startswith(b"{") and entry.endswith(b"}")
                if not whole or json.loads(entry)["core:sample_start"] >= slots * slot_samples:
                    break
                annotations, position, end = annotations + 1, position + len(line), position + len(entry)
        if with_extension(stem, DATA).stat().st_size < 4 * slots * slot_samples:
            raise ValueError("it has fewer slots than the record")
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"its IQ recording is damaged: {error}; move {stem.name}.sigmf-* away to go on without one"
        ) from error
    return KeptIq(slots, slot_samples, annotations, end)
