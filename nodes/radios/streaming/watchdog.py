"""A watchdog process that silences a device when its station is killed, crashes, freezes or hangs.

The station writes a heartbeat byte to the watchdog's standard input.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time

from nodes.errors import RunError
from nodes.runtime.radios import Family, family_of

FROZEN_SECONDS = 5.0
_BEAT_SECONDS = 0.25
_RETRY_SECONDS = 3.0
_BEAT, _STOP = b".", b"x"


class Watchdog:
    """The station's handle on its watchdog."""

    def __init__(self, uri: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, uri],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # a signal to the station's process group must not reach the watchdog
        )
        assert self._process.stdin and self._process.stdout
        self._beats, self._alarms = self._process.stdin, self._process.stdout
        os.set_blocking(self._beats.fileno(), False)
        os.set_blocking(self._alarms.fileno(), False)
        self._last_beat = time.monotonic()

    def beat(self) -> bool:
        """Send a heartbeat. Returns whether the watchdog may have silenced the device since the last one."""
        quiet_seconds = time.monotonic() - self._last_beat
        if quiet_seconds < _BEAT_SECONDS:
            return False
        self._last_beat += quiet_seconds
        try:
            self._beats.write(_BEAT)
        except BrokenPipeError:
            raise RunError("the transmitter's watchdog process has ended; start the node again") from None
        return bool(self._alarms.read(64)) or quiet_seconds > FROZEN_SECONDS - 1

    def close(self, silent: bool) -> None:
        """End the watchdog. Unless the device is known to be `silent`, it first tries to silence it."""
        if silent:
            with contextlib.suppress(BrokenPipeError):
                self._beats.write(_STOP)
        self._beats.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2 * _RETRY_SECONDS)
        self._alarms.close()


def _silence(family: Family, uri: str) -> None:
    deadline = time.monotonic() + _RETRY_SECONDS
    while True:
        try:
            family.silence(uri)
            return
        except RunError as error:
            if time.monotonic() > deadline:
                print(f"The transmitter may still be on: {error}", file=sys.stderr)
                return
        time.sleep(0.5)


def _watch(uri: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it ends with its station, a moment after
    family = family_of(uri)
    timeout: float | None = FROZEN_SECONDS
    while True:
        if not select.select([0], [], [], timeout)[0]:
            _silence(family, uri)
            with contextlib.suppress(BrokenPipeError):
                os.write(1, b"!")
            timeout = None
            continue
        heard, timeout = os.read(0, 4096), FROZEN_SECONDS
        if _STOP in heard:
            return
        if not heard:
            _silence(family, uri)
            return


if __name__ == "__main__":
    _watch(sys.argv[1])
