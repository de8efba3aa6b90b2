"""A swarm on a `Network`, run as an operator runs it: by the command, from the bundles."""

import json
import shutil
import subprocess
import threading
import time

import msgspec

from swarmfix.emulator.scenario import load_scenario
from swarmfix.live.folder import bundle_of
from swarmfix.scoring import score_update
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.wire.update import Update
from tests.live.processes import COMMAND, PATIENCE

AGENTS = [f"n{number}" for number in range(1, 7)]
FUSIONS = {
    "base": ["fusion"],
    "spare": ["fusion", "--standby=1"],
    "spare2": ["fusion", "--standby=2"],
    "spare3": ["fusion", "--standby=3"],
}


class Stream:
    """The updates that one `swarmfix watch` has printed, each with when it came."""

    def __init__(self, process):
        self.process, self._seen = process, []
        self._news = threading.Condition()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def close(self):
        self.process.kill()
        self._reader.join()

    def since(self, start):
        """The updates that have come since this reading of `time.monotonic`."""
        return [update for came, update in self._seen[:] if came >= start]

    def arrivals(self, start):
        """The same, each after when it came."""
        return [(came, update) for came, update in self._seen[:] if came >= start]

    def wait_for(self, check, *, within=PATIENCE):
        """The first update from now on that passes the check. It must come `within` seconds."""
        since = time.monotonic()

        def passed():
            return [(came, each) for came, each in self._seen if came >= since and check(each)]

        with self._news:
            found = self._news.wait_for(passed, PATIENCE)
        story = [(each.status, each.reason, each.unlocated) for each in self.since(since)]
        assert found, story[-3:]
        came, update = found[0]
        assert came - since <= within, story
        return update

    def _read(self):
        for line in self.process.stdout:
            with self._news:
                self._seen.append((time.monotonic(), msgspec.json.decode(line, type=Update)))
                self._news.notify_all()


class Site:
    """Fusion runs on "base", a standby on "spare", each agent on its name, and tools on "desk"."""

    def __init__(self, network, folder):
        self.network, self.folder, self.running = network, folder, {}
        self.master, self.command, self.recording = folder / "master", COMMAND, False

    def init(self, *arguments):
        self.swarmfix("init", self.master, *arguments)
        self.scenario = load_scenario(self.master / "scenario.json")

    def swarmfix(self, *arguments, host="desk", **options):
        return self.network.hosts[host].run(*COMMAND, *arguments, **options)

    def bundle(self, host):
        return self.folder / "on" / host

    def install(self, host, role, name=""):
        """Put a fresh copy of a bundle on a host."""
        shutil.rmtree(self.bundle(host), ignore_errors=True)
        shutil.copytree(bundle_of(load_config(self.master), role, name), self.bundle(host))

    def spread(self, hosts):
        """Copy the current swarm.toml over these hosts' own, in place, as scp does."""
        for host in hosts:
            shutil.copyfile(self.master / "swarm.toml", self.bundle(host) / "swarm.toml")

    def start(self, host, node=None):
        role = FUSIONS.get(host, ["agent", "--node", node or host])
        flags = [f"--record={self.folder / 'recording'}"] * self.recording
        self.running[host] = self._launch(host, *role, self.bundle(host), *flags)

    def kill(self, host):
        process = self.running.pop(host)
        process.kill()
        process.wait()

    def watch(self, host, target=None):
        arguments = "watch", target or self.bundle(host), "--json"
        return Stream(self._launch(host, *arguments, stdout=subprocess.PIPE))

    def status(self):
        return json.loads(self.swarmfix("status", self.bundle("desk"), "--json").stdout)

    def log(self, host):
        return (self.folder / f"{host}.log").read_text()

    def score(self, update):
        return score_update(update, self.scenario.names, *self.scenario.states(update.time))

    def _launch(self, host, *arguments, **options):
        with (self.folder / f"{host}.log").open("a") as log:
            return self.network.hosts[host].start(*self.command, *arguments, stderr=log, **options)


def installed(network, folder, agents, standbys, *settings):
    """A swarm behind the documented firewall, with each bundle on its host and nothing running."""
    fusions = list(FUSIONS)[: 1 + standbys]
    numbers = {name: number for number, name in enumerate([*agents, *fusions, "desk"], 1)}
    for name, number in numbers.items():
        network.add_host(name, number).open_only("7000" if name in agents else "7400, 7401")
    site = Site(network, folder)
    flags = [f"--node={name}=192.0.2.{numbers[name]}:7000" for name in agents]
    flags += [f"--fusion=192.0.2.{numbers['base']}:7400"]
    flags += [f"--standby=192.0.2.{numbers[name]}:7400" for name in fusions[1:]]
    site.init(*flags, "--scenario=swarm", *settings)
    site.install("base", "fusion")
    for rank, name in enumerate(fusions[1:], 1):
        site.install(name, "standby", str(rank))
    site.install("desk", "subscriber", "viewer")
    for name in agents:
        site.install(name, "node", name)
    return site


def with_standby(network, folder):
    """A running swarm of `AGENTS`, fusion and one standby."""
    site = installed(network, folder, AGENTS, 1)
    for host in (*AGENTS, "base", "spare"):
        site.start(host)
    return site
