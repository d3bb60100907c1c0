"""An edit renames the cache of each entry that it can affect. Nothing is compiled here."""

import json
import shutil
import subprocess
import sys

import pytest

from lkplo_stream.judge import loop, score
from lkplo_stream.learning import tally
from lkplo_stream.model import serving
from tests.support import ROOT

ENTRIES = {
    "run": loop.run,
    "score_events": score.score_events,
    "_tally": tally._tally,
    "_score": serving._score,
}

# The file, the line that is added to it, and the entries that must be compiled again.
EDITS = {
    "an imported number": ("features/rows.py", "PER_FIELD += 1", {"run", "_tally"}),
    "a number of the model": ("model/model.py", "RESIDUAL_FLOOR *= 2", {"_score"}),
    "a private array two modules away": ("judge/rhythms/cycles.py", "_TRIAL[0] += 1", {"run"}),
    "the source of a called kernel": ("judge/tails.py", "pass", {"score_events"}),
    "code that no kernel uses": ("incidents/tracker.py", "UNUSED = 1", set()),
}

NAMES_AFTER_EACH_EDIT = """
import importlib, json, pathlib, sys

entries, edits = json.loads(sys.argv[1])

def names():
    for name in [name for name in sys.modules if name.startswith("lkplo_stream")]:
        del sys.modules[name]
    found = [getattr(importlib.import_module(module), name) for name, module in entries.items()]
    return {one.__name__: one.py_func.__qualname__ for one in found}

after = {"nothing": names()}
for edit, (file, line) in edits.items():
    path = pathlib.Path("lkplo_stream", file)
    source = path.read_bytes()
    path.write_bytes(source + line.encode())
    after[edit] = names()
    path.write_bytes(source)
print(json.dumps(after))
"""


@pytest.fixture(scope="module")
def names_after(tmp_path_factory):
    """The names under which numba caches the entries, in a copy of the package."""
    folder, ignore = tmp_path_factory.mktemp("copy"), shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "lkplo_stream", folder / "lkplo_stream", ignore=ignore)
    modules = {name: one.__module__ for name, one in ENTRIES.items()}
    task = json.dumps([modules, {name: edit[:2] for name, edit in EDITS.items()}])
    command = [sys.executable, "-B", "-c", NAMES_AFTER_EACH_EDIT, task]
    return json.loads(subprocess.check_output(command, cwd=folder))


def test_the_same_source_has_the_same_names_in_another_process_and_folder(names_after):
    here = {name: one.py_func.__qualname__ for name, one in ENTRIES.items()}
    assert names_after["nothing"] == here


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_renames_the_caches_of_just_the_entries_that_can_reach_it(names_after, edit):
    before, after = names_after["nothing"], names_after[edit]
    assert {name for name in ENTRIES if before[name] != after[name]} == EDITS[edit][2]
