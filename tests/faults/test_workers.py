"""Workers die, hang, come and go."""

import os
import signal
import statistics

from confluent_kafka import Producer

from tests.broker.rig import PATIENCE, wait_for


def test_the_time_to_recover_from_a_kill(trial, rng):
    worker, recoveries = trial.begin(), []
    for _ in range(5):
        trial.audit.for_seconds(rng.uniform(0, 2))
        trial.kill(worker)
        worker = trial.launch()
        recoveries.append(trial.recover())
    trial.check()
    print(
        f"to fresh scores: median {statistics.median(recoveries):.1f} s, "
        f"longest {max(recoveries):.1f}"
    )


def test_a_kill_in_a_refit_and_another_in_the_restore(trial):
    worker = trial.begin(partitions=1)
    os.kill(refit := worker.refit_pid, signal.SIGSTOP)
    drifts = len(worker.logged("drift"))
    trial.audit.until(lambda: len(worker.logged("drift")) > drifts, "a refit to be asked for")
    trial.audit.for_seconds(1)

    # A restore reads to the end of the state topic, so an open transaction there holds it up.
    blocker = Producer({"bootstrap.servers": trial.rig.address, "transactional.id": "blocker"})
    blocker.init_transactions(PATIENCE)
    blocker.begin_transaction()
    blocker.produce(f"{trial.rig.prefix}.state", b"", b"blocker", 0)
    blocker.flush(PATIENCE)
    trial.kill(worker)
    os.kill(refit, signal.SIGKILL)
    restoring = trial.start()
    restoring.wait_for_log("restoring")
    trial.kill(restoring)
    assert not restoring.logged("scoring")

    patience = 10 if trial.long else 3
    patient = trial.start("-X", f"max.poll.interval.ms={1000 * patience}")
    patient.wait_for_log("restoring")
    trial.audit.for_seconds(patience + 1.5)
    assert not patient.logged("scoring")
    blocker.abort_transaction(PATIENCE)
    patient.wait_for_log("new model")
    assert len(patient.logged("partitions assigned")) == 1  # so long a restore cost no membership
    trial.check()


def test_a_worker_stopped_past_its_timeout_and_resumed(trial):
    sleeper = trial.begin()
    other = trial.start()
    other.wait_for_log("scoring", 2)
    for _ in range(5 if trial.long else 1):
        trial.recover()
        taken, lost = len(other.logged("scoring")), len(sleeper.logged("scoring"))
        sleeper.process.send_signal(signal.SIGSTOP)
        other.wait_for_log("scoring", taken + 2)
        trial.recover()
        sleeper.process.send_signal(signal.SIGCONT)
        sleeper.wait_for_log("scoring", lost + 2)
    assert sleeper.logged("going back to the last commit")
    trial.check()


def test_scaling_from_one_to_three_and_back_while_partitions_are_added(trial):
    first = trial.begin("-X", "topic.metadata.refresh.interval.ms=1000")
    others = [trial.start(), trial.start()]
    for worker in others:
        worker.wait_for_log("scoring")
    trial.recover()
    given_up = [
        number for one in first.logged("partitions given up") for number in one["partitions"]
    ]
    assert len(set(given_up)) < 4  # cooperative: it kept scoring what it was to keep

    trial.rig.add_partitions(6)
    trial.pass_time(1.5, 10)  # for the load's producer to hear of them
    trial.load.partitions = 6
    trial.recover()
    for worker in others:
        assert worker.stop() == 0, worker.output
        print(f"\nhanded over in {trial.recover():.1f} s", end="")
    trial.check()


def test_the_refit_process_killed_and_hung(trials):
    trial = trials[1]
    worker = trial.begin("--refit-timeout", "3", partitions=1)
    faults = [(signal.SIGKILL, "its process died"), (signal.SIGSTOP, "it took more than 3 s")]
    for how, cause in faults * (5 if trial.long else 1):
        failures = len(worker.logged(f"refit failed: {cause}"))
        os.kill(worker.refit_pid, how)
        worker.wait_for_log(f"refit failed: {cause}", failures + 1)
        swaps = len(worker.logged("new model"))
        wait_for(lambda: len(worker.logged("new model")) > swaps, "a new model")  # noqa: B023
    trial.check()
