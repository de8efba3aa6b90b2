"""A slow cable between two new tap devices, since many kernels lack netem.

python cable.py SECONDS TAP TAP
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

TUNSETIFF, TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


def tap(name):
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, TUNSETIFF, struct.pack("16sH", name.encode(), TAP_WITHOUT_HEADER))
    return descriptor


def carry(seconds, one, other):
    far_end, frames = {one: other, other: one}, deque()
    while True:
        wait = max(frames[0][0] - time.monotonic(), 0) if frames else None
        for end in select.select(far_end, (), (), wait)[0]:
            frames.append((time.monotonic() + seconds, far_end[end], os.read(end, 65536)))
        while frames and frames[0][0] <= time.monotonic():
            with suppress(OSError):  # That end is not up yet.
                os.write(*frames.popleft()[1:])


if __name__ == "__main__":
    ends = [tap(name) for name in sys.argv[2:]]
    print("made", flush=True)
    carry(float(sys.argv[1]), *ends)
