"""The fixtures of the mount tests: `cluster`, and on it a plain `origin` with sites `a` and `b`."""

import pytest

pytest.register_assert_rewrite("disks", "files", "harness", "takeover", "workloads")

from harness import Cluster  # noqa: E402

DEADLINE_SECONDS = 120


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    cluster = getattr(item, "cluster", None)
    if report.failed and cluster:
        report.sections += cluster.logs()


@pytest.fixture
def cluster(request):
    marker = request.node.get_closest_marker("deadline")
    with Cluster(marker.args[0] if marker else DEADLINE_SECONDS) as made:
        request.node.cluster = made
        yield made


@pytest.fixture
def origin(cluster):
    return cluster.origin()


@pytest.fixture
def a(origin):
    return origin.site("a")


@pytest.fixture
def b(origin):
    return origin.site("b")
