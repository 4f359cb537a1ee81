"""Other OPC UA stacks as child processes, driven by lines of JSON over their standard input.

with node_dcs(node, tmp_path) as dcs:       # or legacy_dcs(); the tags are "nsu=urn:dcs;s=<name>"
    dcs.ask("add", values={"PI101": 5.0}, type="Float", unit="kPa")
    dcs.ask("set", values={"PI101": 6.0}, status="Good")
    dcs.ask("history", name="PI101", rows=[[seconds, 5.0], [seconds + 1, 5.0, "Bad"]])    # node-opcua only
    dcs.ask("get", name="PI101"), dcs.url, dcs.process
with node_client(node, tmp_path, url) as client:   # or legacy_client(url); reads flowsoft's own server
    value, status = client.ask("get", name="FV-101.Flow")
"""

import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass

from tests.support.processes import PEERS, running

_LEGACY = (sys.executable, PEERS / "legacy_peer.py")


@dataclass
class Peer:
    process: subprocess.Popen
    url: str

    def ask(self, command, **arguments):
        print(json.dumps({"do": command, **arguments}), file=self.process.stdin, flush=True)
        return self.answer()

    def answer(self):
        for line in self.process.stdout:
            if line.startswith("@"):  # the stacks print remarks of their own
                return json.loads(line[1:])
        raise AssertionError(f"{self.process.args[1]} has ended")


@contextmanager
def _peer(command, **options):
    """A client of `url`, or without that a server, on a port that it binds itself."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with running(*command, json.dumps(options), **pipes) as process:
        peer = Peer(process, options.get("url"))
        assert peer.answer() == "ready"
        peer.url = peer.url or f"opc.tcp://127.0.0.1:{peer.ask('port')}"
        yield peer


def node_dcs(node, folder, **options):
    """Options: policies, modes, passwords, and node-opcua's own under `capabilities` and `server`.

    It trusts the clients in folder/pki/trusted/certs, and the users in folder/users/trusted/certs.
    """
    return _peer((node, PEERS / "source_server.js"), folder=str(folder), **options)


def node_client(node, folder, url):
    return _peer((node, PEERS / "read_client.js"), url=url, folder=str(folder))


def legacy_dcs():
    return _peer(_LEGACY)


def legacy_client(url):
    return _peer(_LEGACY, url=url)
