import os
import signal
import stat
import struct
import subprocess
import sys

import pytest

from sic_jax import SicError, files


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    files.write_bytes(tmp_path / "file", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(SicError, match="No space"):
        files.write_bytes(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444, 0o755])
def test_a_replaced_file_keeps_its_mode_also_through_a_link(mode, tmp_path):
    (path := tmp_path / "file").touch()
    path.chmod(mode)
    (link := tmp_path / "link").symlink_to(path)
    files.write_bytes(link, b"new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_bytes()) == (mode, b"new")


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    files.write_bytes(tmp_path / "file", b"new")
    assert (tmp_path / "file").stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_replaced_file_keeps_its_owner(tmp_path):
    (path := tmp_path / "file").touch()
    os.chown(path, 12, 34)
    files.write_bytes(path, b"new")
    assert (path.stat().st_uid, path.stat().st_gid) == (12, 34)


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.parametrize(
    ("given", "replaced", "expected"),
    [
        (0o600, None, 0o600),
        (0o640, None, 0o640),
        (0o777, None, 0o644),
        (0o600, 0o666, 0o600),
        (0o644, 0o600, 0o600),
        (0o664, 0o664, 0o664),
    ],
)
def test_a_file_is_never_more_readable_than_its_source(given, replaced, expected, umask, tmp_path, monkeypatch):
    source, path, while_written = tmp_path / "source", tmp_path / "file", []
    for each, mode in ((source, given), (path, replaced)):
        if mode:
            each.touch()
            each.chmod(mode)
    monkeypatch.setattr("os.fsync", lambda descriptor: while_written.append(os.stat(descriptor).st_mode))
    files.write_bytes(path, b"new", [source])
    assert while_written == [path.stat().st_mode] == [stat.S_IFREG | expected]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can choose any group")
def test_a_groups_right_to_read_goes_to_no_other_group(umask, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    (source := tmp_path / "source").touch(0o640)
    os.chown(source, -1, 34)
    files.write_bytes(member := tmp_path / "member", b"new", [source])
    assert (member.stat().st_gid, stat.S_IMODE(member.stat().st_mode)) == (34, 0o640)
    monkeypatch.setattr("os.chown", refuse)
    files.write_bytes(outsider := tmp_path / "outsider", b"new", [source])
    assert stat.S_IMODE(outsider.stat().st_mode) == 0o600


def test_a_source_shared_with_one_user_is_not_opened_to_its_group(umask, tmp_path):
    (source := tmp_path / "source").touch(0o600)
    owner, user, group, mask, others = (1, 6, -1), (2, 4, 12), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    try:
        rules = struct.pack("<I" + "HHi" * 5, 2, *owner, *user, *group, *mask, *others)
        os.setxattr(source, "system.posix_acl_access", rules)
    except (OSError, AttributeError):
        pytest.skip("this file system has no access lists")
    files.write_bytes(path := tmp_path / "file", b"new", [source])
    assert [stat.S_IMODE(each.stat().st_mode) for each in (source, path)] == [0o640, 0o600]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_during_a_write_ends_the_process_and_leaves_no_temporary_file(number, tmp_path):
    program = f"""
import os, signal, sys
from sic_jax import files
signal.signal(signal.SIGHUP, signal.SIG_DFL), signal.signal(signal.SIGINT, signal.default_int_handler)
os.fsync = lambda descriptor: signal.raise_signal({number})
files.write_bytes(sys.argv[1], b"new")
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "file"], capture_output=True)
    assert done.returncode == -number
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} in ({}, {"file": b"new"})


def test_a_write_leaves_a_native_librarys_signal_handler_in_place(tmp_path):
    program = """
import faulthandler, signal, sys
from sic_jax import files
faulthandler.register(signal.SIGTERM)
files.write_bytes(sys.argv[1], b"new")
signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", program, tmp_path / "file"], capture_output=True).returncode == 0


def test_a_folder_that_a_link_also_reaches_is_listed_under_its_own_name(tmp_path):
    (tmp_path / "z").mkdir()
    for name in ("z/file", ".hidden"):
        (tmp_path / name).touch()
    (tmp_path / "a").symlink_to("z")
    assert files.survey(tmp_path) == ([tmp_path / "z/file"], [tmp_path / ".hidden"], [tmp_path / "a"], [])


def test_finding_refuses_a_folder_that_it_cannot_read(tmp_path, monkeypatch):
    def scandir(path, real=os.scandir):
        if os.path.basename(path) in ("closed", "lost+found"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    monkeypatch.setattr("os.scandir", scandir)
    (tmp_path / "lost+found").mkdir()
    assert files.find(tmp_path, bool) == []
    (tmp_path / "closed").mkdir()
    with pytest.raises(SicError, match="closed: Permission denied"):
        files.find(tmp_path, bool)
