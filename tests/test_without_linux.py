"""gpudpp works where Linux's files and calls are missing, as on a Mac."""

import os
import sys

import pytest
from helpers import PAPER, assert_same

import gpudpp as dpp
from gpudpp._core import cgroups, memory, threads


@pytest.fixture
def on_a_mac(monkeypatch, tmp_path):
    """Call it to take away /proc, /sys and the affinity of threads."""

    def forget():
        memory.available_bytes.cache_clear()
        threads._quotas.cache_clear()

    def pretend():
        monkeypatch.setattr(sys, "platform", "darwin")
        monkeypatch.delattr(os, "sched_getaffinity", raising=False)
        monkeypatch.setattr(os, "cpu_count", lambda: 3)
        monkeypatch.setattr(cgroups, "ROOT", tmp_path / "sys")
        monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "proc")
        forget()

    yield pretend
    forget()


def test_the_limits_are_the_machines_and_the_patterns_the_same(on_a_mac):
    usual = dpp.sample(PAPER, 100, rng=1)
    on_a_mac()
    assert threads.worker_count(None) == 3
    assert memory.available_bytes() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert_same(dpp.sample(PAPER, 100, rng=1), usual)
