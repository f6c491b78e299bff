import pickle

import pytest
import zarr

from hhobench import InputError
from hhobench.store.location import locate
from hhobench.store.records import read_record, unsolved, write_record
from hhobench.store.store import Store


def test_a_folder_that_is_not_a_store_is_refused_and_unchanged(tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/thesis.tex").write_text("mine")
    zarr.create_group(tmp_path / "other.zarr", attributes={"a": 1})
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    for place in ("notes", "notes/thesis.tex", "other.zarr"):
        with pytest.raises(InputError, match="not an hhobench store"):
            Store(tmp_path / place, create=True)
    with pytest.raises(InputError, match="no store at"):
        Store(tmp_path / "absent")
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


def test_a_newer_format_is_refused(tmp_path):
    zarr.create_group(tmp_path, attributes={"hhobench_format": 2})
    with pytest.raises(InputError, match="format 2, newer than format 1"):
        Store(tmp_path, create=True)


def test_a_failure_never_replaces_a_result(tmp_path):
    store = Store(tmp_path, create=True)
    write_record(store, "a", unsolved("failed", "first"))
    write_record(store, "a", {"status": "converged", "final": True})
    write_record(store, "a", unsolved("failed", "late"))
    assert read_record(store, "a")["status"] == "converged"


@pytest.mark.parametrize(
    "url",
    [
        "s3://ID:se/cr+et@bucket/runs.zarr",
        "s3://ID:se%2Fcr%2Bet@bucket/runs.zarr/",
        "S3://bucket/runs.zarr?AWS_ACCESS_KEY_ID=ID&secret=se/cr+et",
    ],
)
def test_credentials_are_kept_apart_from_the_address(url):
    location = pickle.loads(pickle.dumps(locate(url)))
    assert str(location) == "s3://bucket/runs.zarr"
    assert dict(location.options)["secret_access_key"] == "se/cr+et"
    assert "cr" not in repr(location) + location.scrub("se/cr+et or se%2Fcr%2Bet")
