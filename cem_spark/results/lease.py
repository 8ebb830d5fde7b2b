"""One live run per folder, on file systems with no locks and machines with no common clock.

A run writes its own lease and then looks for others, so of two that start together at least
one sees the other. A live run keeps rewriting its lease; one that stays unchanged is dead.
"""

import hashlib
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


def _machine_key() -> str:
    return hashlib.sha256(_machine().encode()).hexdigest()[:16]


class Lease:
    def __init__(self, folder: Location, seconds: float) -> None:
        self._folder, self._seconds = folder, seconds
        # The name says whose it is, since a full disk leaves the file empty.
        started = round(psutil.Process().create_time())
        self.file = folder / f"{_machine_key()}-{os.getpid()}-{started}-{uuid.uuid4().hex}.json"
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._beats = 0
        self._lost = False

    def acquire(self) -> None:
        """Call `release` even if this fails."""
        self._beat()
        self._heart.start()
        self._outlast(
            [self._folder / name for name in self._folder.names() if name != self.file.name]
        )

    def _outlast(self, others: list[Location]) -> None:
        """Remove dead runs' leases, or raise for a live one. All share one wait."""
        watched = []
        for other in others:
            first = _read(other)
            alive = _process_is_alive({**_from_name(other.name), **first})
            if alive:
                raise _busy(first)
            if alive is None:
                watched.append((other, first))
        if watched:
            seconds = max(first.get("lease", self._seconds) for _, first in watched)
            log.info(f"watching another run's lease for up to {seconds:g} s")
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline and any(other.exists() for other, _ in watched):
                time.sleep(self._seconds / BEATS_PER_LEASE / 2)
                for other, first in watched:
                    if (now := _read(other)) not in (first, {}):
                        raise _busy(now)
        for other in others:
            other.delete()

    def check(self) -> None:
        """Raise if this run stalled for so long that another took it for dead."""
        if self._lost or not self.file.exists():
            raise BusyError(
                "Another run took over the output folder while this one stalled. Let it finish."
            )

    def release(self) -> None:
        self._stop.set()
        if self._heart.is_alive():  # not if the first beat failed
            self._heart.join()
        self.file.delete()

    def _beat(self) -> None:
        self._beats += 1
        lease = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "lease": self._seconds,
            "beat": self._beats,
        }
        self.file.write_text(json.dumps(lease))

    def _keep_beating(self) -> None:
        while not self._lost and not self._stop.wait(self._seconds / BEATS_PER_LEASE):
            with suppress(Exception):  # a missed beat is harmless, and the next may succeed
                self._lost = not self.file.exists()
                if not self._lost:
                    self._beat()


def _busy(lease: dict[str, Any]) -> BusyError:
    return BusyError(
        f"The output folder is in use by process {lease.get('pid', '?')} on "
        f"{lease.get('host', 'another machine')}. Wait for it, or choose another --out."
    )


def _from_name(name: str) -> dict[str, Any]:
    """What the name of a lease says, if it is from this machine."""
    parts = name.split("-")
    if len(parts) != 4 or parts[0] != _machine_key():
        return {}
    return {"machine": _machine(), "pid": int(parts[1]), "started": int(parts[2])}


def _read(lease: Location) -> dict[str, Any]:
    with suppress(StorageError):  # its owner may be rewriting it
        return lease.read_json() or {}
    return {}


def _process_is_alive(lease: dict[str, Any]) -> bool | None:
    """Whether the lease's process still runs; None if it is on another machine."""
    if lease.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(lease["pid"])
        same = abs(process.create_time() - lease["started"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
