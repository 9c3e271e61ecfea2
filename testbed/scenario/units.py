"""Quantities that may be typed with a unit."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}
_HERTZ = {prefix + unit: power for prefix, power in _PREFIXES.items() for unit in ("hz", "s/s", "sps")}
_HERTZ |= _PREFIXES
_SECONDS = {"": 0, "s": 0, "ms": -3, "us": -6, "\u03bcs": -6}  # casefold() maps the micro sign to mu


def _scale(value: Any, powers: Mapping[str, int], example: str) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(\S*)\s*", value)
    if not match or match[2].casefold() not in powers:
        raise ValueError(f"cannot read {value!r}; write it like {example}")
    return float(Decimal(match[1].replace("_", "")).scaleb(powers[match[2].casefold()]))


def parse_hertz(value: Any) -> Any:
    """A frequency or sample rate.

    >>> parse_hertz("2.4 GHz"), parse_hertz("1 MS/s")
    (2400000000.0, 1000000.0)
    """
    return _scale(value, _HERTZ, "915e6 or 2.4 GHz")


def parse_seconds(value: Any) -> Any:
    return _scale(value, _SECONDS, "0.01 or 10 ms")


_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
Hertz = Annotated[float, BeforeValidator(parse_hertz), _NUMBER_OR_TEXT]
Seconds = Annotated[float, BeforeValidator(parse_seconds), _NUMBER_OR_TEXT]
