"""A broker, its topics, and the processes that are measured against it."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import count, islice
from pathlib import Path

import psutil
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.speed.workloads import Workload
from deploy.kafka.local_kafka import LocalKafka

ROOT = Path(__file__).parents[2]
_PATIENCE = 300  # seconds

Command = Callable[[str, str, str], Sequence[str]]
"""From the broker's address, the input topic and the prefix of the outputs."""


def environment(name: str, *requirements: str | Path) -> str:
    """The Python of a virtual environment that holds only these."""
    home = ROOT / ".cache" / name
    if not (home / "bin" / "pip").exists():
        venv.create(home, with_pip=True)
    install = ["install", "--quiet", "--disable-pip-version-check", *requirements]
    subprocess.run([home / "bin" / "pip", *install], check=True)
    return str(home / "bin" / "python")


@cache
def plain_install() -> str:
    """With no extras. Where scikit-learn finds pandas and pyarrow, it loads them for nothing."""
    return environment("plain", "--constraint", ROOT / "constraints.txt", "--editable", ROOT)


def worker(*flags: str) -> Command:
    python = plain_install()
    return lambda address, source, prefix: [
        *(python, "-m", "worker", "run", "--bootstrap-servers", address),
        *("--input-topic", source, "--prefix", prefix, *flags),
    ]


def _start(words: Sequence[str], log: Path) -> psutil.Popen:
    with log.open("wb") as stream:
        return psutil.Popen(words, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=stream)


@dataclass
class Subject:
    """A running process, and the topic that it writes its scores to."""

    lab: Lab
    process: psutil.Popen
    prefix: str
    partitions: int
    log: Path

    @property
    def scores(self) -> str:
        return f"{self.prefix}.scores"

    def published(self) -> int:
        if self.process.poll() is not None:
            sys.exit(f"error: {' '.join(self.process.args)} ended:\n{self.log.read_text()[-2000:]}")
        return self.lab.records_in(self.scores, self.partitions)

    def wait_for(self, scores: int, every: float = 0.1) -> int:
        deadline = time.monotonic() + _PATIENCE
        while (published := self.published()) < scores:
            if time.monotonic() > deadline:
                sys.exit(f"error: only {published:,} of {scores:,} scores came")
            time.sleep(every)
        return published

    def next_step(self, scores: int) -> tuple[int, float]:
        """The count and the time when it next rises. Scores come in batches, some of them slow."""
        before = self.wait_for(scores)
        return self.wait_for(before + 1, every=0.005), time.monotonic()

    def wait_for_log(self, event: str, count: int, every: float = 0.5) -> None:
        """For as long as more of them come."""
        seen, deadline = 0, time.monotonic() + _PATIENCE
        while (found := len(self.logged(event))) < count:
            self.published()  # fails if it has ended
            if found > seen:
                seen, deadline = found, time.monotonic() + _PATIENCE
            if time.monotonic() > deadline:
                sys.exit(f"error: the log says {event!r} {found} times, and not {count}")
            time.sleep(every)

    def logged(self, event: str) -> list[dict]:
        lines = self.log.read_text().split("\n")[:-1]
        entries = (json.loads(line) for line in lines if line.startswith("{"))
        return [entry for entry in entries if entry["event"].startswith(event)]

    def restart(self) -> None:
        """Stop it cleanly, and start it again with an empty log."""
        self.process.terminate()
        self.process.wait()
        self.process = _start(self.process.args, self.log)

    def family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]

    def megabytes(self) -> float:
        """Resident, with its children. Pages that they share count once for each."""
        return sum(one.memory_info().rss for one in self.family()) / 1e6

    def private_megabytes(self) -> float:
        """Without the libraries' code, which the kernel may drop and read again at any time."""
        sizes = [one.memory_info() for one in self.family()]
        return sum(size.rss - getattr(size, "shared", 0) for size in sizes) / 1e6

    def cpu_seconds(self) -> float:
        return sum(sum(one.cpu_times()[:2]) for one in self.family())

    def cpu_share(self, seconds: float) -> float:
        before = self.cpu_seconds()
        time.sleep(seconds)
        return (self.cpu_seconds() - before) / seconds

    def rest(self) -> None:
        """Until it has started, and the refits that were asked for have been done."""
        while self.cpu_share(1) > 0.1:
            pass


class Lab:
    def __init__(self, address: str, folder: Path) -> None:
        self.address, self._folder = address, folder
        self._admin = AdminClient({"bootstrap.servers": address, "log_level": 2})
        self._asker = self.consumer(**{"isolation.level": "read_uncommitted", "log_level": 2})
        self._names = (f"t{time.time_ns() % 10**6}-{number}" for number in count())

    def consumer(self, **more: object) -> Consumer:
        return Consumer({"bootstrap.servers": self.address, "group.id": "lab", **more})

    def producer(self, **more: object) -> Producer:
        own = {"partitioner": "murmur2_random", "enable.idempotence": True, "log_level": 2}
        return Producer({"bootstrap.servers": self.address, **own, **more})

    def topic(self, partitions: int, name: str | None = None, **config: str) -> str:
        name = name or next(self._names)
        self._admin.create_topics([NewTopic(name, partitions, config=config)])[name].result()
        time.sleep(0.5)  # it is listed a moment before its partitions are led
        self._asker.list_topics(name)
        return name

    def filled(self, workload: Workload) -> str:
        topic = self.topic(workload.partitions)
        self.send(topic, workload.records())
        return topic

    def send(
        self, topic: str, records: Iterable[tuple[bytes, bytes]], producer: Producer | None = None
    ) -> None:
        producer = self.producer() if producer is None else producer
        for number, (key, value) in enumerate(records):
            producer.produce(topic, value, key)
            while number % 1_000 == 0 and len(producer) > 20_000:
                producer.poll(0.005)
        producer.flush()

    def records_in(self, topic: str, partitions: int) -> int:
        ends = [TopicPartition(topic, number, -1) for number in range(partitions)]
        return sum(max(one.offset, 0) for one in self._asker.offsets_for_times(ends, 30))

    @contextmanager
    def running(
        self, command: Command, source: str, partitions: int, **config: str
    ) -> Iterator[Subject]:
        """`config` is that of the scores' topic."""
        prefix = next(self._names)
        self.topic(partitions, f"{prefix}.scores", **config)
        log = self._folder / f"{prefix}.log"
        subject = Subject(
            self, _start(command(self.address, source, prefix), log), prefix, partitions, log
        )
        try:
            yield subject
        finally:
            with suppress(psutil.NoSuchProcess):
                subject.process.kill()
            subject.process.wait()
            self.delete(f"{prefix}.")

    def delete(self, start: str) -> None:
        names = [name for name in self._admin.list_topics().topics if name.startswith(start)]
        for outcome in self._admin.delete_topics(names).values():
            outcome.result()


@contextmanager
def laboratory() -> Iterator[Lab]:
    with tempfile.TemporaryDirectory(prefix="lkplo-bench-") as folder:
        broker = LocalKafka(Path(folder), extra={"log.segment.delete.delay.ms": "0"})
        broker.start()
        try:
            yield Lab(broker.address, Path(folder))
        finally:
            broker.stop()


def pace(
    producer: Producer,
    topic: str,
    records: Iterator[tuple[bytes, bytes]],
    rate: float,
    seconds: float,
) -> int:
    began, sent, total = time.monotonic(), 0, int(rate * seconds)
    while sent < total:
        due = min(int((time.monotonic() - began) * rate), total)
        for key, value in islice(records, due - sent):
            producer.produce(topic, value, key)
        sent = due
        producer.poll(0)
        time.sleep(0.002)
    producer.flush()
    return sent


def drain(subject: Subject, unmeasured: int, events: int, seconds: float) -> float:
    """Events a second through a backlog, after its first events, for `seconds` or nearly all."""
    first, began = subject.next_step(unmeasured)
    while subject.published() < 0.9 * events and time.monotonic() < began + seconds:
        time.sleep(0.1)
    last, ended = subject.next_step(0)
    return (last - first) / (ended - began)
