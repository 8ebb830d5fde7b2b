"""Hosts that share nothing, on one machine: each a network, mount and host-name namespace.

They are joined by a bridge in a further namespace, and have no route to anything else.
"""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from helpers import ROOT


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


def are_allowed():
    if shutil.which("ip") is None:
        return False
    probe = ["unshare", "--net", "--mount", "ip", "link", "add", "probe", "type", "bridge"]
    return subprocess.run(probe, capture_output=True).returncode == 0


@dataclass
class Host:
    name: str
    address: str
    namespace: str
    disk: Path  # its /tmp, and its working folder

    def on_its_network(self, *command):
        """With this machine's files."""
        return ["ip", "netns", "exec", self.namespace, *map(str, command)]

    def isolated(self, *command, read_only):
        """Without the checkout, its environment and others' files. `read_only` appear in /mnt."""
        steps = [["hostname", self.name], ["mount", "-t", "tmpfs", "none", "/mnt"]]
        for name, folder in read_only.items():
            steps += [["mkdir", f"/mnt/{name}"], ["mount", "-o", "bind,ro", folder, f"/mnt/{name}"]]
        steps.append(["mount", "--bind", self.disk.parent / "hosts", "/etc/hosts"])
        for hidden in (sys.prefix, ROOT):
            steps.append(["mount", "-t", "tmpfs", "none", hidden])
        steps += [["mount", "--bind", self.disk, "/tmp"], ["cd", "/tmp"], ["exec", *command]]
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        return self.on_its_network("unshare", "--mount", "--uts", "sh", "-c", script)

    def set_link(self, state):
        ip("-n", self.namespace, "link", "set", "eth0", state)


@contextmanager
def network(folder, *names):
    """The hosts by name."""
    with ExitStack() as stack:

        def namespace(name):
            own = f"cem-test-{os.getpid()}-{name}"
            ip("netns", "add", own)
            stack.callback(ip, "netns", "delete", own)
            ip("-n", own, "link", "set", "lo", "up")
            return own

        switch, hosts = namespace("switch"), {}
        ip("-n", switch, "link", "add", "br0", "up", "type", "bridge")
        for number, name in enumerate(names, 1):
            host = hosts[name] = Host(name, f"10.77.0.{number}", namespace(name), folder / name)
            host.disk.mkdir()
            port, peer = f"port{number}", ["peer", "name", "eth0", "netns", host.namespace]
            ip("-n", switch, "link", "add", port, "type", "veth", *peer)
            ip("-n", switch, "link", "set", port, "master", "br0", "up")
            ip("-n", host.namespace, "address", "add", f"{host.address}/24", "dev", "eth0")
            host.set_link("up")
        lines = ["127.0.0.1 localhost", *(f"{h.address} {h.name}" for h in hosts.values())]
        (folder / "hosts").write_text("\n".join(lines) + "\n")
        yield hosts
