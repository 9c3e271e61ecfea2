import json
import os
import shutil
import subprocess
from dataclasses import dataclass, field

import pytest

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--remote-debugging-pipe",
]  # fmt: skip


@dataclass
class Visit:
    requests: list = field(default_factory=list)  #: for anything but the page and its data: URLs
    errors: list = field(default_factory=list)


class Browser:
    """Headless Chromium, driven over the DevTools protocol on a pair of pipes."""

    def __init__(self, program, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = [
            "sh",
            "-c",
            'exec "$@" 3<&0 4>&1 </dev/null >/dev/null',
            "sh",
            program,
            *flags,
            "about:blank",
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, **pipes)
        self._unread, self._events, self._calls, self._session = b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self._unread:
            chunk = self._process.stdout.read1(1 << 20)
            assert chunk, "Chromium ended"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        self._events.append(message := json.loads(text))
        return message

    def call(self, method, **params):
        self._calls += 1
        command = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def open(self, path, width=1100):
        url = path.resolve().as_uri()
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        self._events.clear()
        self.call("Page.navigate", url=url)
        while not any(event.get("method") == "Page.loadEventFired" for event in self._events):
            self._receive()
        self.evaluate("Promise.allSettled([...document.images].map(image => image.decode())).then(() => 0)")
        visit = Visit()
        for event in self._events:
            method, params = event.get("method"), event.get("params")
            if method == "Network.requestWillBeSent":
                asked = params["request"]["url"]
                if asked != url and not asked.startswith("data:"):
                    visit.requests.append(asked)
            elif method in ("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"):
                visit.errors.append(json.dumps(params))
        return visit

    def close(self):
        self._session = {}
        self.call("Browser.close")
        self._process.communicate()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    driven = Browser(program, tmp_path_factory.mktemp("chromium"))
    yield driven
    driven.close()


@pytest.fixture(scope="session")
def model_run():
    """Run nodes on the model radio as plain Python, which is quicker than compiling for so few slots."""
    from testbed import run

    def make(*nodes, out=None, watch=None, **keys):
        nodes = nodes or (
            {"name": "tdma", "mac": "tdma", "frame": 10, "assigned": [0, 1, 2]},
            {"name": "aloha", "mac": "q-aloha", "q": 0.2},
        )
        scenario = {
            "slots": 1000,
            "radio": {"kind": "model", "compiled": False},
            "nodes": list(nodes),
            **keys,
        }
        return run(scenario, out=out, store=out is not None, watch=watch)

    return make
