import errno

import pytest

from formc.errors import FormcError
from formc.files import atomic_write


def test_the_old_contents_stay_until_the_new_are_complete(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    with atomic_write(path) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".txt")
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode == mode
    assert list(tmp_path.iterdir()) == [path]


def test_missing_folders_are_made(tmp_path):
    with atomic_write(str(tmp_path / "x" / "y" / "a.txt")) as temporary:
        temporary.write_text("new")
    assert (tmp_path / "x" / "y" / "a.txt").read_text() == "new"


@pytest.mark.parametrize("name", ["a.txt", "x/y/b.txt"])
@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space"), FormcError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_changes_nothing(tmp_path, name, error, raised):
    old = tmp_path / "a.txt"
    old.write_text("old")
    with pytest.raises(raised), atomic_write(tmp_path / name) as temporary:
        temporary.write_text("half")
        raise error
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "old"


@pytest.mark.parametrize("name", ["folder", "file/a.txt"])
def test_a_path_that_cannot_be_a_file_is_named(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    refusal = pytest.raises(FormcError, match="Cannot write .*" + name[-5:])
    with refusal, atomic_write(tmp_path / name) as temporary:
        temporary.write_text("new")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "folder"]
