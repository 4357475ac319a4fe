import csv
import errno
import io
import os

import pandas as pd
import pytest

from lcdif_jax.data.write import csv_text, ensure_writable, write_atomically
from lcdif_jax.errors import InputError


def test_formulas_stay_text_and_numbers_stay_numbers():
    cells = ["=1+1", "+x", "@x", "-x", " =1", "a\r=1", "<script>", "-2", -1.5, None]
    frame = pd.DataFrame({"=name": cells, "value": -0.25, "kind": pd.Categorical(["@a"] * 10)})
    header, *rows = csv.reader(io.StringIO(csv_text(frame)))
    assert header == ["'=name", "value", "kind"]
    expected = ["'=1+1", "'+x", "'@x", "'-x", "' =1", "a\n=1", "<script>", "-2", "-1.5", ""]
    assert rows == [[cell, "-0.25", "'@a"] for cell in expected]
    assert frame["=name"].tolist() == cells


def test_files_get_the_usual_permissions(tmp_path):
    (tmp_path / "plain").write_text("")
    write_atomically({tmp_path / "a": "é\n", tmp_path / "b": b"\0"})
    assert (tmp_path / "a").read_bytes() == "é\n".encode()
    assert (tmp_path / "b").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("fault", "raised", "message"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError, "second cannot be written: No space"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_a_failure_leaves_earlier_results_whole(tmp_path, monkeypatch, fault, raised, message):
    files = [tmp_path / "first", tmp_path / "second"]
    write_atomically(dict.fromkeys(files, "old"))
    calls = []

    def fail_on_second(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise fault

    monkeypatch.setattr(os, "fsync", fail_on_second)
    with pytest.raises(raised, match=message):
        write_atomically(dict.fromkeys(files, "new"))
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(files, "old")


def test_output_folder(tmp_path):
    ensure_writable(tmp_path / "a" / "b")
    assert list((tmp_path / "a" / "b").iterdir()) == []
    (tmp_path / "file").write_text("")
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="cannot be written"):
            ensure_writable(folder)
