"""What an administrator sees and sets: status, progress, metrics, the upload limit and config."""

import http.client
import json
import os
import pty
import re
import subprocess

import pytest

from files import opened
from harness import HOLD, NEARFS, TREE, assert_refused, free_port, wait_until

MIB = 1 << 20


def promtool(*argv, text=""):
    done = subprocess.run([TREE / "tools/promtool", *argv], input=text, capture_output=True,
                          text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr


def scrape(port):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", "/metrics")
    text = connection.getresponse().read().decode()
    connection.close()
    return text


def peer_of(origin, name):
    return next(peer for peer in origin.status()["peers"] if peer["name"] == name)


@pytest.mark.deadline(400)  # The first run fetches promtool.
def test_both_daemons_serve_the_metrics_that_the_manual_and_the_alerts_name(cluster):
    origin_port = free_port()
    origin = cluster.origin("--metrics", f"127.0.0.1:{origin_port}")
    (origin / "file").touch()
    site_port = free_port()
    site = origin.site("a", *HOLD, "--metrics", f"127.0.0.1:{site_port}", mount=False)
    site.path = cluster.folder('quote"back\\slash\nline')
    site.mount_in_background("--join", origin.invite("a"))
    with open(site / "file", "wb", buffering=0) as file:
        file.write(b"x" * 2048)
        wait_until(lambda: peer_of(origin, "a")["dirty_bytes"], "the site's report")
        of_origin, of_site = scrape(origin_port), scrape(site_port)
    assert "\nnearfs_mount_dirty_bytes 2048\n" in of_site
    assert "\nnearfs_mount_all_at_origin 0\n" in of_site
    assert '\nnearfs_peer_dirty_bytes{peer="a",id="1"} 2048\n' in of_origin
    for text in (of_origin, of_site):
        promtool("check", "metrics", text=text)

    alerts = TREE / "packaging/examples/alerts.yml"
    promtool("check", "rules", alerts)
    served = set(re.findall(r"# TYPE (nearfs_\w+)", of_origin + of_site))
    assert set(re.findall(r"nearfs_\w+", alerts.read_text())) <= served
    assert set(re.findall(r"`(nearfs_\w+)`", (TREE / "docs/operations.md").read_text())) == served


def test_the_origin_remembers_a_backlog_and_warns_of_it(origin):
    (origin / "file").touch()
    site = origin.site("a", *HOLD, rtt_ms=0)
    with open(site / "file", "wb", buffering=0) as file:
        file.write(b"x" * 2048)
        wait_until(lambda: peer_of(origin, "a")["dirty_bytes"] == 2048, "the site's report")
        site.go_offline()
        wait_until(lambda: not peer_of(origin, "a")["connected"], "the origin to notice")
        origin.restart()
        assert re.search(r"^a .* 2 KiB in 1 file, \S+ ago$", origin.run("status").stdout, re.M)
        warning = origin.run("xld", "revoke", "file", check=False).stdout
        assert "The last known backlog of a: 2 KiB in 1 file" in warning


def test_the_origin_counts_files_and_directories_apart(origin):
    site = origin.site("a", *HOLD, rtt_ms=0)
    (site / "dir").mkdir()
    with open(site / "dir/file", "wb", buffering=0):
        site.flush()
        site.go_offline()
        paths = {xld["path"] for xld in origin.xlds()}
        directories = len(paths - {"dir/file"})  # A directory's XLD goes back soon.
        for _ in ("before a restart", "and after"):
            assert origin.run("status").stdout.startswith("Sites may have newer data for 1 file")
            assert peer_of(origin, "a")["directory_xlds"] == directories
            origin.restart()


def test_status_shows_the_age_of_the_backlog_and_the_hit_rate(cluster, origin):
    (origin / "big").write_bytes(os.urandom(MIB))
    site = origin.site("a", *HOLD)
    descriptor = os.open(site / "big", os.O_RDWR)
    for _ in range(4):
        os.pread(descriptor, 4096, 0)
    os.pwrite(descriptor, b"x", 0)
    wait_until(lambda: site.status()["backlog_age_ms"] > 0, "the backlog to age")
    text = cluster.run("status", site).stdout
    os.close(descriptor)
    assert re.search(r"^hit rate +75% of 4 reads$", text, re.M)
    assert re.search(r"^backlog +1 B in 1 file, the oldest for \S+$", text, re.M)


def test_watch_follows_a_change_and_ends_with_its_reader(cluster, origin):
    site = origin.site("a", rtt_ms=0)
    watch = cluster.spawn(NEARFS, "status", site, "--watch", "--json", stdout=subprocess.PIPE)
    assert json.loads(watch.stdout.readline())["connected"]
    site.go_offline()
    while json.loads(watch.stdout.readline())["connected"]:
        pass
    watch.stdout.close()
    assert watch.wait(60) == 1


@pytest.mark.parametrize("command", ["flush", "unmount"])
def test_a_wait_for_write_back_shows_progress_and_time_left(cluster, origin, command):
    site = origin.site("a", "--upload-limit", "256K")
    (site / "file").write_bytes(os.urandom(64 * MIB))
    screen, terminal = pty.openpty()
    cluster.spawn(NEARFS, command, site, stderr=terminal)
    os.close(terminal)
    shown = ""
    while not re.search(r"\[[# ]{30}\] [\d.]+ [KM]iB of [\d.]+ MiB, [\d.]+[sm] left", shown):
        shown += os.read(screen, 4096).decode()
    os.close(screen)


def test_a_recall_passes_the_upload_limit_and_leaves_the_rest_behind(origin, b):
    # At this rate either file would take longer than the test may.
    a = origin.site("a", "--upload-limit", "64KiB/s")
    wanted = os.urandom(32 * MIB)
    for name in ("other", "wanted"):
        (a / name).mkdir()
    (a / "other/file").write_bytes(os.urandom(32 * MIB))
    (a / "wanted/part").write_bytes(wanted)
    (a / "wanted/part").rename(a / "wanted/file")
    assert (b / "wanted/file").read_bytes() == wanted
    assert a.status()["dirty_bytes"] > 16 * MIB


def test_a_file_that_is_rewritten_faster_than_the_limit_still_arrives(cluster, origin):
    site, data = origin.site("a", "--upload-limit", "8Mbit"), os.urandom(2 * MIB)
    with opened(site / "file") as fd:
        os.pwrite(fd, data, 0)
        flush = cluster.spawn(NEARFS, "flush", site)
        wait_until(lambda: os.pwrite(fd, data, 0) and flush.poll() is not None, "the flush")
    assert flush.returncode == 0 and (origin / "file").read_bytes() == data


def test_both_daemons_take_everything_from_a_file(cluster):
    export, mountpoint, port = cluster.folder("export"), cluster.folder("mnt"), free_port()
    origin = cluster.origin(export=export, state=cluster.scratch / "state", start=False)
    origin.address = f"127.0.0.1:{port}"
    (cluster.scratch / "origin.toml").write_text(
        f'\ufeffexport = "export"\r\nstate = "state"\r\nlisten = "{origin.address}"\r\n')
    cluster.spawn(NEARFS, "origin", "--config", cluster.scratch / "origin.toml", cwd="/")
    wait_until(lambda: origin.run("status", check=False).returncode == 0, "the origin")

    (cluster.scratch / "token").write_text(origin.invite("a") + "\r\n", encoding="utf-16")
    config = cluster.scratch / "mount.toml"
    config.write_text(f'origin = ["{origin.address}"]\nmountpoint = "mnt"\ncache = "cache"\n'
                      'join-file = "token"\ncache_size = "64M"\noptions = ["noexec", "nofail"]\n'
                      'mode = "write-around"\nupload-limit = "8Mbit"\nsync-writes = true\n')

    def mount(*flags):
        cluster.run("mount", "--config", config, *flags)
        status = json.loads(cluster.run("status", mountpoint, "--json").stdout)
        cluster.adopt(status["pid"])
        assert os.statvfs(mountpoint).f_flag & os.ST_NOEXEC
        cluster.run("unmount", mountpoint)
        return status["write_around"], status["upload_limit_bytes_per_second"]

    assert mount() == (True, 1_000_000)
    (cluster.scratch / "token").unlink()
    assert mount("--mode", "write-back", "-o", "upload-limit=0") == (False, 0)

    config.write_text('\nmountpoint = "mnt"\ncache-sise = "1G"\n')
    assert_refused(cluster.run("mount", "--config", config, check=False),
                   "mount.toml, line 3: unknown key 'cache-sise'", "`cache-size`", code=2)


def test_a_token_can_come_from_the_environment(cluster, origin):
    site = origin.site("a", mount=False)
    site.mount_in_background(env=cluster.environment | {"NEARFS_JOIN_TOKEN": origin.invite("a")})
    assert site.status()["connected"]
