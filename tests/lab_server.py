"""`capkit lab` on loopback, for as long as a test needs it."""

import json
import os
import secrets
import subprocess
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

# JupyterLab would otherwise ask the internet for news, updates and extensions.
_OFFLINE = {
    "ServerApp": {"ip": "127.0.0.1"},
    "LabApp": {
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
        "expose_app_in_browser": True,
    },
}
_PATIENCE_S = 180


@dataclass(frozen=True)
class Lab:
    address: str
    token: str

    def url(self, path):
        return f"{self.address}{path}?token={self.token}"

    def read(self, path):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.url(path)) as response:
            return response.read().decode()


@contextmanager
def running_lab(capkit_command, folder):
    """Start `capkit lab` with settings of its own, on a free port."""
    with tempfile.TemporaryDirectory() as name, Path(name, "log").open("w") as log:
        home = Path(name)
        (home / "jupyter_server_config.json").write_text(json.dumps(_OFFLINE))
        token = secrets.token_hex()
        places = dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"], name)
        server = subprocess.Popen(
            [*capkit_command, "lab", str(folder), "--no-browser", "--port", "0"],
            env=os.environ | places | {"JUPYTER_TOKEN": token},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=name,
        )
        try:
            yield Lab(f"http://127.0.0.1:{_port(server, home)}/", token)
        finally:
            server.terminate()
            try:
                server.wait(30)
            except subprocess.TimeoutExpired:
                server.kill()


def _port(server, home):
    deadline = time.monotonic() + _PATIENCE_S
    while server.poll() is None and time.monotonic() < deadline:
        for record in home.glob("jpserver-*.json"):
            if (text := record.read_text()).endswith("}"):
                return json.loads(text)["port"]
        time.sleep(0.2)
    raise AssertionError(f"JupyterLab did not start:\n{(home / 'log').read_text()}")
