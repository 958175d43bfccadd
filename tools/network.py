"""Hosts in network namespaces, joined by a relay that delays every packet and can cut hosts off. It needs root.

The hosts have no way to any other network.
"""

import collections
import contextlib
import fcntl
import os
import select
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence

TUNSETIFF = 0x400454CA
# A tunnel for IP packets, with nothing before each.
TUN_FLAGS = 0x0001 | 0x1000
MTU = 9000


class Network:
    def __init__(self, hosts: Sequence[str], delay: float) -> None:
        self.addresses = {host: f"10.77.0.{number}" for number, host in enumerate(hosts, 1)}
        self.delay = delay
        # These hosts reach one another, and not the rest.
        self.cut_off: set[str] = set()
        self.tunnels: dict[int, str] = {}
        self.closing = threading.Event()

    def namespace(self, host: str) -> str:
        return f"siftline-{os.getpid()}-{host}"

    def on(self, host: str) -> list[str]:
        """What goes before a command that is to run there."""
        return ["/usr/sbin/ip", "netns", "exec", self.namespace(host)]

    def add(self, host: str, stack: contextlib.ExitStack) -> None:
        def ip(*arguments: str) -> None:
            subprocess.run(["/usr/sbin/ip", *arguments], check=True)

        namespace = self.namespace(host)
        device = f"sl{os.getpid()}-{len(self.tunnels)}"
        ip("netns", "add", namespace)
        stack.callback(ip, "netns", "delete", namespace)
        tunnel = os.open("/dev/net/tun", os.O_RDWR)
        stack.callback(os.close, tunnel)
        fcntl.ioctl(tunnel, TUNSETIFF, struct.pack("16sH22x", device.encode(), TUN_FLAGS))
        self.tunnels[tunnel] = host
        ip("link", "set", device, "netns", namespace)
        ip("-n", namespace, "address", "add", f"{self.addresses[host]}/24", "dev", device)
        ip("-n", namespace, "link", "set", device, "mtu", str(MTU), "txqueuelen", "10000", "up")
        ip("-n", namespace, "link", "set", "lo", "up")

    def relay(self) -> None:
        routes = {socket.inet_aton(self.addresses[host]): tunnel for tunnel, host in self.tunnels.items()}
        on_the_way: collections.deque[tuple[float, int, bytes]] = collections.deque()
        while not self.closing.is_set():
            wait = max(on_the_way[0][0] - time.monotonic(), 0) if on_the_way else 0.1
            for source in select.select(list(self.tunnels), [], [], wait)[0]:
                packet = os.read(source, MTU)
                target = routes.get(packet[16:20]) if packet[0] >> 4 == 4 else None
                if target and (self.tunnels[source] in self.cut_off) == (self.tunnels[target] in self.cut_off):
                    on_the_way.append((time.monotonic() + self.delay, target, packet))
            while on_the_way and on_the_way[0][0] <= time.monotonic():
                os.write(*on_the_way.popleft()[1:])


@contextlib.contextmanager
def joined(hosts: Sequence[str], delay: float) -> Iterator[Network]:
    """`delay` is in seconds, each way."""
    network = Network(hosts, delay)
    with contextlib.ExitStack() as stack:
        for host in hosts:
            network.add(host, stack)
        relay = threading.Thread(target=network.relay)
        relay.start()
        stack.callback(relay.join)
        stack.callback(network.closing.set)
        yield network
