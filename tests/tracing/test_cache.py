"""The folder of the cache: where it is, who may fill it, and that trouble costs only time."""

import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import pytest

from jaxfem.tracing import cache

pytestmark = pytest.mark.usefixtures("own_cache")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs owners and modes")


def test_what_is_written_is_read(own_cache):
    assert cache.read("name") is None
    cache.write("name", b"content")
    assert cache.read("name") == b"content" and cache.read("other") is None
    assert [path.name for path in own_cache.iterdir()] == ["name-cache"]


@posix
def test_it_is_private(own_cache):
    cache.write("name", b"content")
    assert [path.stat().st_mode & 0o077 for path in (own_cache, *own_cache.iterdir())] == [0, 0]


@pytest.mark.parametrize("word", ["off", "0", "False", "no"])
def test_a_variable_turns_it_off(own_cache, monkeypatch, word):
    monkeypatch.setenv("JAXFEM_CACHE", word)
    cache.write("name", b"content")
    assert cache.read("name") is None and not own_cache.exists()


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:-1], lambda b: b[:5], lambda b: b"", lambda b: b[:-1] + b"?", lambda b: b + b"?"],
)
def test_a_damaged_entry_is_not_read_and_is_replaced(own_cache, damage):
    cache.write("name", b"content")
    (entry,) = own_cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.read("name") is None
    cache.write("name", b"content")
    assert cache.read("name") == b"content"


def test_an_entry_under_another_name_is_not_read(own_cache):
    cache.write("name", b"content")
    (own_cache / "name-cache").rename(own_cache / "other-cache")
    assert cache.read("other") is None


@posix
@pytest.mark.parametrize("opened", ["", "name-cache"])
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_what_others_can_write_is_not_read(own_cache, opened, mode):
    cache.write("name", b"content")
    (own_cache / opened).chmod(mode)
    assert cache.read("name") is None


@posix
def test_the_folder_of_another_user_is_left_alone(own_cache, monkeypatch):
    cache.write("name", b"content")
    monkeypatch.setattr(os, "geteuid", lambda: own_cache.stat().st_uid + 1)
    cache.write("other", b"content")
    assert cache.read("name") is None and len(list(own_cache.iterdir())) == 1


def test_a_folder_that_cannot_be_made(own_cache):
    own_cache.touch()
    cache.write("name", b"content")
    assert cache.folder() is None and cache.read("name") is None


def test_a_user_without_a_home(monkeypatch):
    def refuse():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.delenv("LOCALAPPDATA", raising=False)
    monkeypatch.setattr(Path, "home", refuse)
    assert cache.folder() is None


def test_a_full_disk_leaves_nothing_behind(own_cache, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    cache.write("name", b"content")
    assert cache.read("name") is None and not list(own_cache.iterdir())


def test_it_keeps_what_was_used_last(own_cache, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 350)
    for age, name in enumerate(["new", "old", "read"]):
        cache.write(name, bytes(68))  # and 32 of its digest
        os.utime(own_cache / f"{name}-cache", (9 - age, 9 - age))
    (own_cache / "notes").write_bytes(bytes(1000))
    assert cache.read("read")
    cache.write("latest", bytes(68))
    cache.write("too large", bytes(351))
    kept = {path.name for path in own_cache.iterdir()}
    assert kept == {"latest-cache", "read-cache", "new-cache", "notes"}


def test_many_writers_never_show_half_an_entry(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 500_000)  # so that they prune each other's, too
    contents = [bytes([i]) * 100_000 for i in range(8)]

    def write_and_read(turn):
        cache.write(f"name {turn % 6}", contents[turn % 8])
        return cache.read(f"name {(turn + 5) % 6}")

    with ThreadPoolExecutor(8) as pool:
        read = set(pool.map(write_and_read, range(200)))
    assert read - {None} and read <= {None, *contents}


def test_a_bucket_of_jax_is_not_taken_for_a_folder(own_cache):
    jax.config.update("jax_compilation_cache_dir", "gs://bucket")
    assert cache.folder() == own_cache
