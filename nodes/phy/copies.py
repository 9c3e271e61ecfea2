"""The payload of a packet that is sent several times in a frame: pointers to the slots of all its copies."""

from collections.abc import Sequence

from nodes.errors import InputError


def pointer_bits(frame_slots: int) -> int:
    return frame_slots.bit_length()


def payload_bytes_for(copies: int, frame_slots: int) -> int:
    """The smallest payload that holds `copies` pointers.

    >>> payload_bytes_for(8, 200)
    8
    """
    return -(-copies * pointer_bits(frame_slots) // 8)


def pack_pointers(copies: Sequence[int], frame_slots: int, payload_bytes: int) -> bytes:
    """Each copy's slot in the frame, plus 1 so that 0 ends the list, from the payload's lowest bits up.

    >>> unpack_pointers(pack_pointers([0, 7, 49], 50, 16), 50)
    [0, 7, 49]
    """
    if not all(0 <= slot < frame_slots for slot in copies):
        raise InputError(f"an agent's copies must lie in slots 0 to {frame_slots - 1}, not {list(copies)}")
    if (needed := payload_bytes_for(len(copies), frame_slots)) > payload_bytes:
        raise InputError(f"pointers to {len(copies)} copies need modem.payload_bytes of {needed} or more")
    bits = pointer_bits(frame_slots)
    return sum((slot + 1) << (bits * k) for k, slot in enumerate(copies)).to_bytes(payload_bytes)


def unpack_pointers(payload: bytes, frame_slots: int) -> list[int]:
    """The slots that a payload points to, in order. Any that lie outside the frame are left out."""
    rest, slots = int.from_bytes(payload), set()
    while rest:
        rest, pointer = divmod(rest, 1 << pointer_bits(frame_slots))
        slots.add(pointer - 1)
    return sorted(slot for slot in slots if 0 <= slot < frame_slots)
