"""Headless Chromium, driven over its DevTools pipe. It can resolve no name, so it stays on the loopback."""

import contextlib
import json
import os
import select
import shutil
import subprocess

from tests.conftest import unavailable
from tests.monitor.running import PATIENCE_SECONDS

_FLAGS = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
]
# The page is made of shadow trees, which querySelectorAll does not enter.
ELEMENTS = """
(function all(root) {
  return [...root.querySelectorAll("*")].flatMap(e => [e, ...(e.shadowRoot ? all(e.shadowRoot) : [])])
})(document)"""


class Browser:
    def __init__(self, process):
        self.events = []
        self._process, self._session, self._unread, self._calls = process, {}, b"", 0
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Network.enable")
        self.call("Runtime.enable")
        self.call(
            "Emulation.setDeviceMetricsOverride", width=1280, height=860, deviceScaleFactor=1, mobile=False
        )

    def call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._next()).get("id") != self._calls:
            self.events.append(message)
        return message["result"]

    def value(self, expression):
        """What a JavaScript expression gives; None if it throws, as it may while the page loads."""
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_SECONDS)[0], (
                "Chromium does not answer"
            )
            data = os.read(self._process.stdout.fileno(), 1 << 20)
            assert data, "Chromium has ended"
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)


@contextlib.contextmanager
def chromium(folder):
    program = shutil.which("chromium") or unavailable("chromium is not installed")
    # It talks on descriptors 3 and 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *_FLAGS]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*command, f"--user-data-dir={folder}"], **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
