"""Workers and the notifier are killed again and again. `--kills` and `--seed` split a long run."""

import numpy as np

from tests.broker.rig import wait_for
from tests.faults.full_trial import side_by_side

WORKERS = 3


def wait_until_one_says(word, workers):
    wait_for(lambda: any(f'"{word}"' in one.output for one in workers), word)


def test_kills_at_random_moments(kafka, full_trials, request, long):
    wanted, seed = (
        request.config.getoption("--kills") or (1_000 if long else 16),
        request.config.getoption("--seed"),
    )

    def storm(trial):
        rng, kills, early = np.random.default_rng([seed, len(trial.guarantee)]), 0, 0
        workers = [trial.begin(), *(trial.start() for _ in range(WORKERS - 1))]
        while kills < wanted / 2:
            moment = "restoring" if rng.random() < 0.2 else "scoring"
            wait_until_one_says(moment, workers[-2:])
            trial.audit.for_seconds(rng.uniform(0, 0.1 if moment == "restoring" else 1.5))
            for victim in [
                workers.pop(rng.integers(len(workers))) for _ in range(rng.integers(2, WORKERS + 1))
            ]:
                trial.kill(victim)
                kills, early = kills + 1, early + (not victim.logged("scoring"))
                trial.audit.for_seconds(rng.exponential(0.1))
            workers += [trial.start() for _ in range(WORKERS - len(workers))]
            if rng.random() < 0.2:
                trial.kill(trial.notifier)
                trial.notifier = trial.start_notifier()
        for worker in workers:
            worker.wait_for_log("worker started")
        trial.check()
        print(f"{trial.guarantee}: {kills} kills, {early} of a worker that had yet to score")

    side_by_side(full_trials(kafka), storm)
