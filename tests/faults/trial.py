"""Workers under load, with an audit at the end."""

import json
import signal
from collections import Counter

from tests.broker.rig import QUICK, Rig
from tests.faults.audit import Audit
from tests.faults.load import Load
from tests.support import LKPLO


class Trial:
    """The long form runs with the product's own timeouts, and the short form with quick ones."""

    def __init__(self, kafka, folder, guarantee, long):
        self.rig = Rig(kafka.address, folder)
        self.guarantee, self.long = guarantee, long
        self.workers = []
        self.load = self.audit = None

    def begin(self, *flags, partitions=4, rate=None, env=None):
        """Returns the first worker, once every partition has a model."""
        self.rig.create(self.rig.input, partitions)
        self._flags = ("--guarantee", self.guarantee, *(() if self.long else QUICK), *flags)
        worker = self.launch(env) if env else self.start()
        worker.wait_for_log("scoring", partitions)
        self.load = Load(self.rig, partitions, rate or (2_500 if self.long else 1_200))
        self.audit = Audit(self.rig)
        self.recover()
        return worker

    def start(self, *flags):
        self.workers.append(self.rig.start(*self._flags, *flags))
        return self.workers[-1]

    def launch(self, env=None):
        """A worker that starts from scratch, as a user's does."""
        self.workers.append(self.rig.launch([*LKPLO, "run", *self.rig.flags, *self._flags], env))
        return self.workers[-1]

    def kill(self, worker):
        assert worker.stop(signal.SIGKILL) == -signal.SIGKILL, worker.output

    def recover(self):
        return self.audit.until_caught_up(self.load)

    def pass_time(self, short, long):
        self.audit.for_seconds(long if self.long else short)

    def check(self, repeats=True):
        """`repeats` says whether this fault may repeat events under at-least-once."""
        audit = self.audit
        self.load.anomalous = False
        self.recover()
        unresolved = audit.open_incidents()  # one that a worker has forgotten will stay so
        audit.until(lambda: not unresolved & audit.open_incidents(), "incidents to be resolved")
        self.load.finish()
        self._account(repeats)

    def _account(self, repeats):
        audit = self.audit
        audit.settle()
        events = sum(map(len, audit.answers.values()))
        print(f"\n{self.guarantee}: {events:,} events, {audit.lost()} lost, ", end="")
        print(f"{audit.repeated():,} repeated, {len(audit.late_warming)} warming after a model")

        assert audit.lost() == 0
        assert audit.late_warming == []
        assert audit.alerts
        assert audit.overlapping_incidents() == []
        assert audit.unannounced_models() == set()
        assert audit.broken_lineage() == []
        assert not any(one.get("damaged") or one.get("afresh") for one in audit.notices)
        if self.guarantee == "exactly-once" or not repeats:
            assert audit.repeated() == 0
            assert max(Counter(map(json.dumps, audit.alerts)).values()) == 1
        for worker in self.workers:
            assert "Traceback" not in worker.output

    def close(self):
        if self.load:
            self.load.stop()
        if self.audit:
            self.audit.close()
        self.rig.close()
