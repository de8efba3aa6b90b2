"""Simulated radios on pseudo-terminals, run in real time by a thread."""

import os
import select
import termios
import threading
import time
import tty
from contextlib import suppress


class Bench:
    """A device that is set to another baud rate than its own gives noise, and hears nothing."""

    def __init__(self, air):
        self.air, self.lock = air, threading.RLock()
        self._ports, self._running = {}, True
        self._thread = threading.Thread(target=self._run)
        air.advance(time.monotonic())

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for path in list(self._ports):
            self.unplug(path)

    def plug_in(self, path, kind, address):
        with self.lock:
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            device = kind(self.air, address)
            self._ports[path] = device, ours, theirs
            path.symlink_to(os.ttyname(theirs))
            return device

    def unplug(self, path):
        with self.lock:
            device, ours, theirs = self._ports.pop(path)
            device.unplug()
            path.unlink()
            os.close(ours)
            os.close(theirs)

    def _run(self):
        looked = time.monotonic()
        while self._running:
            time.sleep(0.001)
            with self.lock:
                self.air.since, looked = looked, time.monotonic()
                ports = self._ports.values()
                ready = select.select([ours for _, ours, _ in ports], [], [], 0)[0]
                heard = {ours: os.read(ours, 4096) for ours in ready}
                # Time moves on after the commands, so a stall here cannot make one seem late.
                self.air.now = time.monotonic()
                for device, ours, theirs in ports:
                    if ours in heard and _in_tune(device, theirs):
                        device.receive(heard[ours])
                self.air.advance(self.air.now)
                for device, ours, theirs in ports:
                    if said := device.take():
                        noise = bytes(byte * 37 % 128 + 128 for byte in said)
                        with suppress(BlockingIOError):
                            os.write(ours, said if _in_tune(device, theirs) else noise)


def _in_tune(device, port):
    return termios.tcgetattr(port)[4] == getattr(termios, f"B{device.BAUD}")
