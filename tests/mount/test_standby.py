"""A second origin takes over from the first. tests/cephfs does the same on a cluster."""

import shutil

import pytest

from harness import accepts
from takeover import assert_resigned, stand_by, take_over_under_load


@pytest.fixture
def standby(cluster, origin):
    return cluster.origin("--standby", name="standby", export=origin.export, state=origin.state,
                          start=False)


def test_killing_the_active_origin_under_load_loses_nothing(origin, standby):
    take_over_under_load(origin, standby, origin.kill)


def test_a_standby_touches_nothing_and_can_be_stopped(origin, standby):
    stand_by(standby)
    assert not accepts(standby.port)
    standby.terminate()
    assert origin.status()["pid"] == origin.process.pid


def test_a_standby_with_no_rival_serves_at_once(cluster):
    assert cluster.origin("--standby").status()["peers"] == []


def test_an_origin_whose_state_folder_is_taken_away_stops(origin):
    shutil.rmtree(origin.state)
    assert_resigned(origin, "lock has been removed")
