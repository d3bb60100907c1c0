"""A trial with all that a worker remembers: baselines, silences, answers; and with the notifier."""

import json
import signal
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.broker.rig import wait_for
from tests.faults.audit import Audit
from tests.faults.load import Fleet
from tests.faults.trial import Trial
from tests.receivers import Hook
from worker.config.sources import load
from worker.kafka.clients import Clients
from worker.runtime.restorer import Restorer

PARTITIONS, MUTED = 4, "device-0-0"
_QUICKEST = ("-X", "session.timeout.ms=1500", "-X", "heartbeat.interval.ms=150")
_QUICKEST += ("-X", "transaction.timeout.ms=3000")


class FullTrial(Trial):
    def __init__(self, kafka, folder, guarantee, seed, timeouts=_QUICKEST, state_interval=1):
        super().__init__(kafka, folder, guarantee, long=False)
        self._seed, self._timeouts, self.hook = seed, timeouts, Hook()
        self._flags = ("--guarantee", guarantee, "--state-interval", str(state_interval))
        self._flags += ("--connect-timeout", "60", *timeouts)

    def begin(self):
        """Returns the first worker, once a key is muted and a false alarm is in force."""
        self.rig.create(self.rig.input, PARTITIONS)
        self.load = Fleet(self.rig, PARTITIONS, rate=200, seed=self._seed)
        wait_for(lambda: self.load.sent > 300 * PARTITIONS, "a warm-up for each partition")
        worker, self.notifier = self.start(), self.start_notifier()
        worker.wait_for_log("scoring", PARTITIONS)
        self.audit = audit = Audit(self.rig)
        audit.until(lambda: any(one["cause"] == "anomaly" for one in audit.alerts), "an incident")
        self._false_alarm = next(
            one["incident"] for one in audit.alerts if one["cause"] == "anomaly"
        )
        self._control("false-alarm", self._false_alarm)
        self._control("mute", "--key", MUTED, "--for", "1d")
        self._muted_from = self.load.counts[0]
        return worker

    def start(self, *flags):
        self.workers.append(self.rig.start(*self._flags, *flags, forks_refits=True))
        return self.workers[-1]

    def start_notifier(self):
        return self.rig.start("--webhook", self.hook.url, *self._timeouts, command="notify")

    def check(self):
        self.recover()
        self.load.finish()
        self.audit.settle()
        for worker in self.workers:
            assert worker.process.poll() == -signal.SIGKILL or worker.stop() == 0, worker.output
        self._account(repeats=True)
        self._check_state()
        self._check_silences_and_the_mute()
        self._check_notifications()

    def close(self):
        super().close()
        self.hook.close()

    def _control(self, *arguments):
        command = self.rig.start(*arguments, command="control")
        assert command.process.wait() == 0, command.output

    def _check_state(self):
        """What the next worker would start from, against what was sent and what was published."""
        settings = load(
            {
                "bootstrap_servers": self.rig.address,
                "input_topic": self.rig.input,
                "prefix": self.rig.prefix,
            }
        )
        with closing(Restorer(settings, Clients(settings), None)) as restorer:
            starts = [restorer.begin(number, None).future.result() for number in range(PARTITIONS)]
        detectors = [one.recovered.detector for one in starts]
        statuses = [one.status for one in detectors]
        assert sum(one.position for one in statuses) == self.load.sent - self.load.by_key[None]
        assert {
            one.id for own in detectors for one in own.open_incidents
        } == self.audit.open_incidents()
        assert [one["incident"] for own in statuses for one in own.false_alarms] == [
            self._false_alarm
        ]
        assert [[one["key"] for one in own.mutes] for own in statuses] == [[MUTED]] * PARTITIONS
        for number, detector in enumerate(detectors):
            judge = detector._state.main.learned.judge
            keys = [f"device-{number}-{n}" for n in range(6)]
            slots = judge.slots.find(keys)
            assert judge.memory.keys["events"][slots].tolist() == [
                self.load.by_key[key] for key in keys
            ]

    def _check_silences_and_the_mute(self):
        silences = {
            one["incident"]: one["key"] for one in self.audit.alerts if one["cause"] == "silence"
        }
        assert all(key and key.startswith("beacon") for key in silences.values()), silences
        assert max(Counter(silences.values()).values(), default=1) == 1
        assert set(silences.values()) >= self.load.stopped_beacons()
        own = (one for one in self.audit.alerts if one["key"] == MUTED)
        muted = [
            one["muted"]
            for one in own
            if int(one["incident"].rpartition(":")[2]) > self._muted_from
        ]
        assert all(muted)
        incidents = len({one["incident"] for one in self.audit.alerts})
        print(
            f"{incidents:,} incidents, {len(silences)} of them silences; {len(muted)} muted alerts"
        )

    def _check_notifications(self):
        def by_incident(alerts):
            texts = defaultdict(dict)
            for one in alerts:
                if not one["muted"]:
                    texts[one["incident"]][json.dumps(one)] = None
            return {incident: list(own) for incident, own in texts.items()}

        published = by_incident(self.audit.alerts)
        wait_for(lambda: by_incident(self.hook.taken) == published, "every alert at the receiver")


def side_by_side(trials, step):
    """Run `step` on each trial at once. Returns the results."""
    with ThreadPoolExecutor() as threads:
        return list(threads.map(step, trials))
