"""A run's time on other numbers of cores, from Spark's event log: a simulation without a network.

It is the time with no task running, plus each stage's tasks spread over the cores, in turn.
`python -m benchmarks.replay LOG` prints a run's profile.
"""

import heapq
import json
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

Span = tuple[float, float]


def logging_to(folder: Path) -> dict[str, str]:
    """Spark's settings for one plain file of events in `folder`."""
    return {
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": folder.resolve().as_uri(),
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
    }


@dataclass(frozen=True)
class Events:
    tasks: dict[int, list[Span]]  # by stage, in seconds
    steps: dict[int, str]  # each stage's job description
    jobs: int
    shuffled_bytes: int

    @staticmethod
    def read(log: Path) -> "Events":
        tasks, steps, jobs, shuffled = defaultdict[int, list[Span]](list), {}, 0, 0
        for event in map(json.loads, log.read_text().splitlines()):
            if event["Event"] == "SparkListenerJobStart":
                jobs += 1
            elif event["Event"] == "SparkListenerStageSubmitted":
                step = event["Properties"].get("spark.job.description", "other")
                steps[event["Stage Info"]["Stage ID"]] = step.removeprefix("cem-spark: ")
            elif event["Event"] == "SparkListenerTaskEnd":
                info, written = event["Task Info"], event["Task Metrics"]["Shuffle Write Metrics"]
                tasks[event["Stage ID"]].append(
                    (info["Launch Time"] / 1e3, info["Finish Time"] / 1e3)
                )
                shuffled += written["Shuffle Bytes Written"]
        return Events(dict(tasks), steps, jobs, shuffled)

    def task_seconds(self) -> Counter[str]:
        """By step."""
        seconds: dict[str, float] = defaultdict(float)
        for stage, spans in self.tasks.items():
            seconds[self.steps[stage]] += sum(end - start for start, end in spans)
        return Counter({step: round(total) for step, total in seconds.items()})

    def idle_seconds(self, whole: float) -> float:
        """Of the `whole` process, start-up included."""
        busy, until = 0.0, 0.0
        for start, end in sorted(span for spans in self.tasks.values() for span in spans):
            busy, until = busy + max(end - max(start, until), 0), max(until, end)
        return whole - busy

    def replayed(self, whole: float, cores: int) -> float:
        seconds = self.idle_seconds(whole)
        for spans in self.tasks.values():
            free_at = [0.0] * cores
            for start, end in sorted(spans):
                heapq.heapreplace(free_at, free_at[0] + end - start)
            seconds += max(free_at)
        return seconds


if __name__ == "__main__":
    events = Events.read(Path(sys.argv[1]))
    for number, spans in sorted(events.tasks.items()):
        durations = [end - start for start, end in spans]
        print(
            f"{number:4} {events.steps[number]:<12} {len(spans):4} tasks,",
            f"{sum(durations):6.1f} s in all, the longest {max(durations):5.1f} s",
        )
    print(f"{events.jobs} jobs, {events.shuffled_bytes / 1e6:.0f} MB shuffled")
