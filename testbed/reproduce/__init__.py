"""The papers' tables and figures, beside our theory and our measurements."""

from testbed.reproduce.reproduction import reproduce

__all__ = ["reproduce"]
