"""A full disk, and too little memory."""

import resource
from contextlib import contextmanager

import pytest

import netsim
from tests.support import SMALL, command, flags


@contextmanager
def no_file_over(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
@pytest.mark.parametrize("how", [["run"], ["sweep", "--trials", 2, "--jobs", 1]])
def test_a_full_disk_gets_one_message_and_the_same_command_then_works(how, tmp_path, real_pictures):
    arguments = [how[0], "sensors-los", *flags(SMALL), *how[1:]]
    assert command(*arguments).status == 0  # compiles
    with no_file_over(30_000):
        failed = command(*arguments, "--out", tmp_path)
    assert (failed.status, failed.err.count("\n")) == (1, 1)
    assert ".png: cannot be written" in failed.err and "same command" in failed.err
    if how == ["run"]:
        assert list(tmp_path.iterdir()) == []
    else:  # its trials are kept, so another study is refused
        assert command(*arguments, "--set", "seed=2", "--out", tmp_path).status == 2
    assert command(*arguments, "--out", tmp_path).status == 0
    assert (tmp_path / "report.html").exists() and not list(tmp_path.glob(".partial*"))


class Greedy(netsim.Protocol):
    def update(self, heard):
        return bytearray(2**60)


def test_lack_of_memory_is_not_blamed_on_the_protocol_or_counted_against_it():
    for study in (netsim.run, lambda scenario, overrides: netsim.sweep(scenario, overrides=overrides, jobs=1)):
        with pytest.raises(netsim.RunError, match=r"^This machine ran out of memory.*network\.radius"):
            study("sensors-los", SMALL | {"protocol.name": Greedy})
