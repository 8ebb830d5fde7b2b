"""The loop of an iterative method: its history, its lineage, its checkpoints and its resuming."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Generic, Protocol, TypeVar

from cem_spark.progress import event, log
from cem_spark.serialising import as_record
from cem_spark.spark.phases import Phases
from cem_spark.spark.scratch import Manifest
from cem_spark.spark.workspace import Workspace

DEFAULT_SECONDS = 30.0
MOST_CACHED_PASSES = 10  # in a row: a lost executor repeats those, and more overflow a task's stack


class State(Protocol):
    def manifest(self) -> Manifest:
        """All that the next pass needs: the frames, and the rest as plain values."""


class Pass(Protocol):
    """A dataclass of one pass's figures."""

    @property
    def converged(self) -> bool: ...

    def line(self) -> str:
        """For the log."""


S = TypeVar("S", bound=State)
P = TypeVar("P", bound=Pass)


@dataclass(frozen=True)
class Method(Generic[S, P]):
    """What it keeps in the workspace that it is given is freed once no state names it."""

    start: Callable[[Workspace], S]
    step: Callable[[S, Sequence[P], Workspace], tuple[S, P]]  # given the passes so far
    restore: Callable[[Manifest], S]  # from `State.manifest`
    pass_type: type[P]


class Checkpoints:
    """When a state is saved for a retry. It counts only for the `key` that it was made with."""

    def __init__(self, topic: str, key: str, seconds: float | None) -> None:
        self._topic, self._key = topic, key
        self._seconds = DEFAULT_SECONDS if seconds is None else seconds
        self._due_at = time.monotonic() + self._seconds

    def load(self, workspace: Workspace) -> Manifest | None:
        saved = workspace.load(self._topic, self._key)
        if saved is not None:
            passes = len(saved.metadata["history"])
            event("resume", f"resuming after pass {passes}", after=passes)
        elif workspace.scratch and workspace.scratch.has_saved(self._topic):
            log.info("no checkpoint fits this input and these settings; starting afresh")
        return saved

    def due(self) -> bool:
        return time.monotonic() >= self._due_at

    def save(self, workspace: Workspace, state: Manifest, history: Sequence[Any]) -> None:
        metadata = {**state.metadata, "history": list(map(asdict, history))}
        workspace.save(self._topic, self._key, Manifest(metadata, state.frames))
        event("checkpoint", f"checkpoint after pass {len(history)}", after=len(history))
        self._due_at = time.monotonic() + self._seconds


def iterate(
    method: Method[S, P],
    most_passes: int,
    workspace: Workspace,
    phases: Phases,
    checkpoints: Checkpoints | None,
) -> tuple[S, list[P]]:
    """The last state, whose frames live as long as `workspace`, and the history of the passes."""
    loop = workspace.scope()
    if saved := checkpoints and checkpoints.load(loop):
        state = method.restore(saved)
        history = [method.pass_type(**entry) for entry in saved.metadata["history"]]
    else:
        state, history = method.start(loop), []

    while len(history) < most_passes and not (history and history[-1].converged):
        with phases.named(f"em pass {len(history) + 1}"):
            state, done = method.step(state, history, loop)
        history.append(done)
        event("pass", done.line(), **as_record(done))
        loop.free_all_but(*state.manifest().frames.values())  # first, to make room on the disks
        is_long = loop.scratch is not None and len(history) % MOST_CACHED_PASSES == 0
        if is_long or (checkpoints and checkpoints.due()):
            with phases.enter("checkpoint"):
                state = method.restore(_as_checkpoints(state.manifest(), loop))
                if checkpoints:
                    checkpoints.save(loop, state.manifest(), history)
            loop.free_all_but(*state.manifest().frames.values())
    return state, history


def _as_checkpoints(state: Manifest, workspace: Workspace) -> Manifest:
    frames = {name: workspace.checkpoint(frame, name) for name, frame in state.frames.items()}
    return Manifest(state.metadata, frames)
