import os
import sys
from contextlib import ExitStack, closing

# As the command does, and before numpy loads: two test processes must not fight over threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

# Brokers that live for minutes gain less from Java's optimising compiler than it costs.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

pytest.register_assert_rewrite("tests.judge.streams", "tests.entities.streams")

from tests.broker.rig import Rig, running_kafka  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="the long form of the fault tests")
    for name, default in {"kills": 0, "faults": 50, "events": 50_000_000, "seed": 0}.items():
        parser.addoption(f"--{name}", type=int, default=default, help="of the long form")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def plain_python(monkeypatch):
    """Every kernel of the library runs as the Python that it is written in."""
    library = [one for name, one in sys.modules.items() if name.startswith("lkplo_stream.")]
    for module in library:
        for name, value in list(vars(module).items()):
            if hasattr(value, "py_func"):
                monkeypatch.setattr(module, name, value.py_func)


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.upper().startswith("LKPLO_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)  # away from a developer's .env


@pytest.fixture
def registry():
    from tests.registry import Registry

    registry = Registry()
    yield registry
    registry.close()


@pytest.fixture
def new_hook():
    from tests.receivers import Hook

    with ExitStack() as hooks:
        yield lambda: hooks.enter_context(closing(Hook()))


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with running_kafka(tmp_path_factory.mktemp("kafka"), policy="ManagedPolicy") as broker:
        yield broker


@pytest.fixture
def rig(kafka, tmp_path):
    rig = Rig(kafka.address, tmp_path)
    yield rig
    rig.close()
