"""From a mount's trace to a prediction, and the other `nearfs ssd` commands."""

import json
import os

import pytest

from harness import assert_refused


def predict(cluster, *argv):
    return json.loads(cluster.run("ssd", *argv, "--json").stdout)


@pytest.mark.parametrize("ending", ["unmount", "kill"])
def test_a_mounts_trace_replays(origin, ending):
    cluster = origin.cluster
    trace = cluster.scratch / "cache.trace"
    site = origin.site("a", "--trace-device", trace)
    with open(site / "secret name", "wb", buffering=0) as file:
        for _ in range(20):
            file.write(b"secret.." * 8192)
            os.fsync(file.fileno())
    getattr(site, ending)()

    text = trace.read_text()
    assert "secret" not in text and ".log sync" in text
    slc, tlc = (predict(cluster, "replay", trace, "--flash", flash) for flash in ("slc", "tlc"))
    assert tlc["write"]["bytes"] >= 20 * 65536 and tlc["flush"]["requests"] >= 20
    assert slc["flush"]["latency_us"]["mean"] < tlc["flush"]["latency_us"]["mean"]
    assert slc["life_years"] == pytest.approx(100 * tlc["life_years"])
    assert "Write amplification  1.00" in cluster.run("ssd", "replay", trace).stdout


def test_a_trace_goes_nowhere_harmful(origin):
    site = origin.site("a", mount=False)
    thesis = origin.cluster.scratch / "thesis"
    thesis.write_text("Chapter 1")
    token = origin.invite("a")
    for place in (thesis, site / "trace", site.cache / "trace", thesis / "trace"):
        command = site.mount_command("--join", token, "--trace-device", place)
        assert_refused(origin.cluster.run(*command, check=False), thesis.parent)
    assert thesis.read_text() == "Chapter 1"
    site.mount_in_background("--join", token)


def test_a_synthetic_load_on_a_described_drive(cluster):
    drive = cluster.scratch / "drive.toml"
    drive.write_text(cluster.run("ssd", "drive", "--drive", "small", "--flash", "mlc").stdout)
    report = predict(cluster, "run", "--workload", "uniform-write", "--drive", drive,
                     "--over-provisioning", "0.3", "--requests", "500", "--daily-writes", "1GB")
    assert report["write_amplification"] == pytest.approx(2.35, rel=0.02)
    assert (report["drive"]["flash"], report["write"]["requests"]) == ("mlc", 500)
    assert report["life_years"] == pytest.approx(report["endurance_bytes"] / 365.25e9)


@pytest.mark.parametrize("argv, cause, code", [
    (("run", "--flash", "qlc"), "slc, mlc or tlc", 2),
    (("run", "--over-provisioning", "20"), "such as 0.2", 2),
    (("run", "--drive", "no-such-drive"), "client, server", 1),
    (("replay", "/etc/passwd"), "line 1", 1),
])
def test_bad_input_is_named(cluster, argv, cause, code):
    assert_refused(cluster.run("ssd", *argv, check=False), cause, code=code)
