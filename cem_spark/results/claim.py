"""One live run per folder, on file systems with no locks and machines with no common clock.

A run writes its own claim and then looks for others, so of two that start together at least
one sees the other. A live run keeps rewriting its claim; one that stays unchanged is dead.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from cem_spark.errors import BusyError, StorageError
from cem_spark.progress import log
from cem_spark.spark.storage import Location

BEATS_PER_LEASE = 20


def _machine() -> str:
    """Equal only where process ids mean the same: containers can share a host name."""
    space = ""
    with suppress(OSError):
        space = os.readlink("/proc/self/ns/pid")
        with open("/proc/sys/kernel/random/boot_id") as boot:
            space += boot.read().strip()
    return f"{socket.gethostname()} {space}"


class Claim:
    def __init__(self, folder: Location, lease: float) -> None:
        self._folder, self._lease = folder, lease
        self.file = folder / f"{uuid.uuid4().hex}.json"
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._beats = 0
        self._lost = False

    def acquire(self) -> None:
        """Call `release` even if this fails."""
        self._beat()
        self._heart.start()
        for name in self._others():
            self._outlast(self._folder / name)

    def _others(self) -> list[str]:
        return [name for name in self._folder.names() if name != self.file.name]

    def _outlast(self, other: Location) -> None:
        """Remove a dead run's claim, or raise for a live one."""
        first = _read(other)
        alive = _process_is_alive(first)
        if alive is None:
            log.info(f"watching another run's claim for up to {self._lease:g} s")
            deadline = time.monotonic() + first.get("lease", self._lease)
            while not alive and time.monotonic() < deadline and other.exists():
                time.sleep(self._lease / BEATS_PER_LEASE / 2)
                alive = _read(other) not in (first, {})
        if alive:
            raise BusyError(
                f"The output folder is in use by process {first.get('pid', '?')} on "
                f"{first.get('host', 'another machine')}. Wait for it, or choose another --out."
            )
        other.delete()

    def check(self) -> None:
        """Raise if this run stalled for so long that another took it for dead."""
        if self._lost or not self.file.exists():
            raise BusyError(
                "Another run took over the output folder while this one stalled. Let it finish."
            )

    def release(self) -> None:
        self._stop.set()
        self._heart.join()
        self.file.delete()

    def _beat(self) -> None:
        self._beats += 1
        claim = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "lease": self._lease,
            "beat": self._beats,
        }
        self.file.write_text(json.dumps(claim))

    def _keep_beating(self) -> None:
        while not self._lost and not self._stop.wait(self._lease / BEATS_PER_LEASE):
            with suppress(Exception):  # a missed beat is harmless, and the next may succeed
                self._lost = not self.file.exists()
                if not self._lost:
                    self._beat()


def _read(claim: Location) -> dict[str, Any]:
    with suppress(StorageError):  # its owner may be rewriting it
        return claim.read_json() or {}
    return {}


def _process_is_alive(claim: dict[str, Any]) -> bool | None:
    """None if the claim is from another machine."""
    if claim.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(claim["pid"])
        same = abs(process.create_time() - claim["started"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
