#!/usr/bin/env python3
"""A long link between two TUN devices, for kernels without netem: link.py NEAR FAR MS BYTES/S

Each direction has that delay and rate, and a queue of one round trip that drops what overflows.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


def make_device(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN | IFF_NO_PI))
    return device


class Direction:
    def __init__(self, source: int, sink: int, delay: float, rate: float) -> None:
        self.source, self.sink, self.delay, self.rate = source, sink, delay, rate
        self.busy_until = 0.0
        self.packets: deque[tuple[float, bytes]] = deque()

    def carry(self) -> float:
        """Moves the packets that are due, and gives the time until the next."""
        now = time.monotonic()
        try:
            while self.packets and self.packets[0][0] <= now:
                os.write(self.sink, self.packets.popleft()[1])
            while packet := os.read(self.source, 1 << 16):
                if self.busy_until < now + 2 * self.delay:
                    self.busy_until = max(self.busy_until, now) + len(packet) / self.rate
                    self.packets.append((self.busy_until + self.delay, packet))
        except OSError:
            pass  # nothing more to read, or the other end is not up yet
        return max(self.packets[0][0] - now, 0) if self.packets else 1


def main() -> None:
    near, far = make_device(sys.argv[1]), make_device(sys.argv[2])
    delay, rate = float(sys.argv[3]) / 1000, float(sys.argv[4])
    directions = [Direction(near, far, delay, rate), Direction(far, near, delay, rate)]
    while True:
        select.select([near, far], [], [], min(each.carry() for each in directions))


if __name__ == "__main__":
    main()
