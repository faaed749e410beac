import errno
import os

import numpy as np
import pytest

from mediencoder import InputError
from mediencoder.execution.files import atomic_path, is_vacant, locked, read_tree, write_text, write_tree


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail_halfway():
        with atomic_path(tmp_path / "a.txt") as partial:
            partial.write_text("ne")
            raise OSError("No space left on device")

    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(OSError, match="space"):
        fail_halfway()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_tree_comes_back_with_its_types(tmp_path):
    tree = {
        "array": np.arange(6, dtype=np.float32).reshape(2, 3),
        "dict": {"list": [1, 0.1, None, "λ", float("inf")], "tuple": (True, np.float32(0.1))},
    }
    write_tree(tmp_path / "tree.npz", tree)
    assert repr(read_tree(tmp_path / "tree.npz")) == repr(tree)


def test_a_locked_folder_refuses_a_second_user_until_it_is_freed(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="in use"), locked(tmp_path):
        pass
    with locked(tmp_path):
        pass


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="another output"), locked(tmp_path / "file"):
        pass


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_keeps_a_second_user_out(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with locked(tmp_path), pytest.raises(InputError, match=r"in use.*delete"), locked(tmp_path):
        pass
    with locked(tmp_path):
        assert is_vacant(tmp_path)
