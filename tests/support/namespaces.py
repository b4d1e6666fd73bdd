"""Two hosts on one machine, as network namespaces with no way out but to each other."""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path

import pytest

from tests.support.data import program

_CLONE_NEWNET = 0x40000000


def _enter(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns failed")


class TwoHosts:
    """Inside `with`, the test and all that it starts are on the hub, unless started `on_edge`."""

    hub_addresses = ("10.77.0.1", "10.77.1.1")  # one for each of two links

    def __init__(self):
        self._ip = program("ip")
        self._hub, self._edge = (f"groundshift-{name}-{os.getpid()}" for name in ("hub", "edge"))
        self.on_edge = (self._ip, "netns", "exec", self._edge)

    def _run(self, words):
        subprocess.run([self._ip, *words.split()], check=True, capture_output=True)

    def set_link(self, link, state):
        self._run(f"-n {self._edge} link set link{link} {state}")

    def __enter__(self):
        with contextlib.ExitStack() as cleanup:
            for host in (self._hub, self._edge):
                try:
                    self._run(f"netns add {host}")
                except subprocess.CalledProcessError as error:
                    pytest.skip(f"cannot make a network namespace: {error.stderr.decode()}")
                cleanup.callback(self._run, f"netns delete {host}")
                self._run(f"-n {host} link set lo up")
            for link in range(2):
                peer = f"peer name link{link} netns {self._edge}"
                self._run(f"-n {self._hub} link add link{link} type veth {peer}")
                for number, host in enumerate((self._hub, self._edge), 1):
                    self._run(f"-n {host} address add 10.77.{link}.{number}/24 dev link{link}")
                    self._run(f"-n {host} link set link{link} up")
            cleanup.callback(_enter, cleanup.enter_context(Path("/proc/thread-self/ns/net").open()))
            with Path("/var/run/netns", self._hub).open() as hub:
                _enter(hub)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()
