from typing import get_args

import pytest
from msgspec import to_builtins

from docs.schemas.write import RECORDS, schema_text
from lkplo_stream.fields.inference import RejectionCause
from tests.support import ROOT
from worker.records import Cause, DeadLetterHeaders


@pytest.mark.parametrize("name", RECORDS)
def test_the_documented_schemas_are_those_of_the_types(name):
    assert (ROOT / "docs" / "schemas" / f"{name}.json").read_text() == schema_text(name)


def test_each_of_the_librarys_causes_is_a_dead_letters():
    assert set(get_args(RejectionCause)) < set(Cause)


def test_a_dead_letters_cause_is_read_from_its_own_header():
    written = DeadLetterHeaders("events:0:7", Cause.NOT_JSON, "empty: whatever the words are")
    assert DeadLetterHeaders.of(to_builtins(written)) == written


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"lkplo.error": "too large: 9 MB"}, "too large"),
        ({"lkplo.cause": "new"}, "other"),
        ({}, "other"),
    ],
)
def test_dead_letters_of_other_releases_and_writers(headers, cause):
    assert DeadLetterHeaders.of(headers).cause == cause
