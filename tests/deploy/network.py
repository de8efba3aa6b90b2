"""Hosts on one switch, each in a network namespace, with the switch in one of its own.

The namespaces have no names, and the machine's own network is never touched. Each lasts only as
long as its processes, which the kernel kills when the test run ends, however that ends.
"""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

TOOLS = {
    "ip": "iproute2",
    "nft": "nftables",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
}
DIE_WITH_US = ["setpriv", "--pdeathsig=KILL"]


def obstacle():
    """Why such a network cannot be made here, or None if it can."""
    if missing := sorted({package for tool, package in TOOLS.items() if not shutil.which(tool)}):
        return f"network namespaces need {', '.join(missing)}"
    if os.geteuid() != 0:
        return "network namespaces need root"
    trial = "ip link add name switch type bridge && nft add table bridge trial"
    done = subprocess.run(
        ["unshare", "--net", "--mount", "sh", "-c", trial], capture_output=True, text=True
    )
    return f"network namespaces do not work here: {done.stderr}" if done.returncode else None


class Host:
    """A network namespace, with a private view of the mounts for its own /etc/hosts."""

    def __init__(self, stack):
        self._stack = stack
        command = [*DIE_WITH_US, "unshare", "--net", "--mount", "sh", "-c", "echo made; exec cat"]
        holder = self._spawn(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert holder.stdout.readline() == b"made\n"
        self.pid = holder.pid
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *command, check=True, **options):
        done = subprocess.run(
            self._inside(command), capture_output=True, text=True, timeout=60, **options
        )
        assert not check or done.returncode == 0, (command, done.stderr)
        return done

    def start(self, *command, **options):
        return self._spawn(self._inside(command), **options)

    def open_only(self, ports):
        """Refuse incoming TCP connections, but to these ports."""
        rule = f"iifname eth0 tcp flags == syn tcp dport != {{ {ports} }} drop"
        self.run("nft", "-f", "-", input=_table("inet firewall", "input", [rule]))

    def _inside(self, command):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--wd"]
        return [*DIE_WITH_US, *enter, *map(str, command)]

    def _spawn(self, command, **options):
        process = self._stack.enter_context(subprocess.Popen(command, **options))
        self._stack.callback(process.kill)
        return process


class Network:
    """Host number N has the addresses 192.0.2.N and 2001:db8::N, and no way beyond the switch."""

    def __init__(self, folder):
        self.hosts = {}
        self._names = folder / "etc-hosts"
        self._names.write_text("127.0.0.1 localhost\n")
        self._stack = ExitStack()

    def __enter__(self):
        with ExitStack() as undo:
            undo.push(self._stack)
            self._switch = Host(self._stack)
            self._switch.run("ip", "link", "add", "name", "switch", "up", "type", "bridge")
            undo.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def add_host(self, name, number, delay=0.0):
        """With a `delay`, its cable takes so many seconds each way."""
        host = self.hosts[name] = Host(self._stack)
        if delay:
            cable = sys.executable, "-IS", Path(__file__).with_name("cable.py"), delay
            made = self._switch.start(*cable, f"to-{name}", "eth0", stdout=subprocess.PIPE)
            assert made.stdout.readline() == b"made\n"
            plugs = f"link set to-{name} up master switch\nlink set eth0 netns {host.pid}\n"
        else:
            plugs = f"link add name to-{name} up master switch type veth "
            plugs += f"peer name eth0 netns {host.pid}\n"
        self._switch.run("ip", "-batch", "-", input=plugs)
        addresses = f"link set eth0 address {_hardware(number)}\n"
        addresses += f"address add 192.0.2.{number}/24 dev eth0\n"
        addresses += f"address add 2001:db8::{number}/64 dev eth0 nodad\n"
        host.run("ip", "-batch", "-", input=addresses + "link set eth0 up\n")
        host.run("mount", "--bind", self._names, "/etc/hosts")
        return host

    def introduce(self, numbers):
        """Spare the hosts ARP, which gives up within the round trip of a slow cable."""
        lines = [f"neighbour replace 192.0.2.{n} lladdr {_hardware(n)} dev eth0\n" for n in numbers]
        for host in self.hosts.values():
            host.run("ip", "-batch", "-", input="".join(lines))

    def set_names(self, addresses):
        """Give every host this mapping of host names to lists of addresses."""
        lines = [f"{address} {name}" for name, each in addresses.items() for address in each]
        self._names.write_text("\n".join(["127.0.0.1 localhost", *lines, ""]))

    def losing(self, percent):
        """Drop this share of all frames, in each direction."""
        return self._dropping(f"numgen random mod 100 < {percent}")

    def partitioned(self, names):
        """Drop, without a word to the sender, all that passes between these hosts and the rest."""
        ports = "{ " + ", ".join(f'"to-{name}"' for name in names) + " }"
        return self._dropping(
            f"iifname {ports} oifname != {ports}", f"iifname != {ports} oifname {ports}"
        )

    def dropped(self):
        """How many frames the present loss or partition has dropped."""
        listing = self._switch.run("nft", "list", "table", "bridge", "faults").stdout
        return sum(map(int, re.findall(r"packets (\d+)", listing)))

    @contextmanager
    def _dropping(self, *matches):
        rules = [f"{match} counter drop" for match in matches]
        self._switch.run("nft", "-f", "-", input=_table("bridge faults", "forward", rules))
        try:
            yield
        finally:
            self._switch.run("nft", "delete", "table", "bridge", "faults")


def _hardware(number):
    return f"02:00:00:00:00:{number:02x}"


def _table(name, hook, rules):
    lines = [f"table {name} {{", "chain only {", f"type filter hook {hook} priority 0", *rules]
    return "\n".join([*lines, "}", "}"])
