"""Each command, used as the manual says."""

import json
import os
import re
import select
import shutil
import signal
import subprocess

import pytest

from harness import HOLD, NEARFS, assert_refused, free_port, snapshot, wait_until

AS_NOBODY = ("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups")


def leave_pending(site, name, data):
    """Writes behind a cut link, so that the data cannot be at the origin."""
    (site.origin / name).touch()
    with open(site / name, "wb", buffering=0) as file:
        file.write(data[:1])
        site.link.cut()
        file.write(data[1:])


def test_version_and_help(cluster):
    assert re.fullmatch(r"nearfs \d+\.\d+\.\d+\n", cluster.run("--version").stdout)
    assert "--cache-size" in cluster.run("mount", "--help").stdout


def test_mount_returns_once_it_works_and_unmount_once_all_is_over(origin):
    (origin / "old").write_text("adopted")
    site = origin.site("a", *HOLD, mount=False)
    site.mount_in_background("--join", origin.invite("a"))
    assert (site / "old").read_text() == "adopted"
    (site / "new").write_text("written")
    daemon = os.pidfd_open(site.status()["pid"])

    assert site.unmount().stderr == ""
    assert not site.mounted()
    assert (origin / "new").read_text() == "written"
    assert origin.xlds() == []
    assert select.select([daemon], [], [], 0)[0], "the daemon has ended"
    assert "all data is at the origin" in (site.cache / "nearfs.log").read_text()
    os.close(daemon)

    site.mount_in_background()
    assert (site / "new").read_text() == "written"


def test_a_token_is_ignored_by_a_folder_that_has_joined(origin, a):
    a.remount("--join", origin.invite("spare"))
    listed = origin.json("peer", "list")
    assert [peer["name"] for peer in listed["peers"]] == ["a"]
    assert [invitation["name"] for invitation in listed["invitations"]] == ["spare"]


def test_a_name_can_join_again_with_a_new_folder(cluster, origin, a):
    a.unmount()
    a.cache = cluster.scratch / "second-cache"
    a.mount()
    peers = origin.json("peer", "list")["peers"]
    assert [(peer["name"], peer["connected"]) for peer in peers] == [("a", False), ("a", True)]
    assert peers[0]["id"] != peers[1]["id"]
    assert re.search(r"^a +2 .* connected$", origin.run("peer", "list").stdout, re.MULTILINE)


def test_mount_tries_each_address(origin):
    site = origin.site("a", mount=False)
    site.address = f"127.0.0.1:{free_port()},{origin.address}"
    site.mount()
    assert site.status()["connected"]


def test_mount_passes_options_to_the_kernel(origin):
    site = origin.site("a", "-o", "ro,noexec")
    flags = os.statvfs(site).f_flag
    assert flags & os.ST_RDONLY and flags & os.ST_NOEXEC


def test_mount_clears_what_a_killed_daemon_left(a):
    (a / "file").write_text("kept")
    a.kill()
    assert_refused(a.cluster.run("status", a, check=False), "not running")
    a.mount()
    assert (a / "file").read_text() == "kept"
    a.unmount()
    assert not a.mounted()


def test_status_says_first_whether_all_data_is_at_the_origin(cluster, origin):
    (origin / "file").touch()
    site = origin.site("a", *HOLD)
    with open(site / "file", "wb", buffering=0) as file:
        file.write(b"x" * 2048)
        text = cluster.run("status", site).stdout
        assert text.startswith("Not yet at the origin: 2 KiB in 1 file.\n")
        status = site.status()
        assert (status["all_at_origin"], status["dirty_bytes"]) == (False, 2048)
        assert origin.run("status").stdout.startswith("Sites may have newer data")

        site.flush("file")
        assert (origin / "file").read_bytes() == b"x" * 2048
        assert cluster.run("status", site).stdout.startswith("All data is at the origin.\n")
    assert origin.status()["export_path"] == str(origin.export)


def test_xld_list_escapes_names_and_picks_a_peer(origin):
    (origin / os.fsdecode(b"new\nline\xff")).touch()
    site = origin.site("a", *HOLD)
    with open(os.fsencode(site) + b"/new\nline\xff", "wb", buffering=0) as file:
        file.write(b"x")
        held = [(xld["peer"], xld["path"], xld["file"]) for xld in origin.xlds()]
        assert ("a", r"new\x0aline\xff", os.fstat(file.fileno()).st_ino) in held
        assert r"new\x0aline\xff" in origin.run("xld", "list", "--peer", "a").stdout
        origin.site("b")
        assert origin.json("xld", "list", "--peer", "b") == {"xlds": []}
        assert_refused(origin.run("xld", "list", "--peer", "c", check=False), "no peer is called c")


def test_commands_find_a_mount_by_any_path_and_from_any_network(cluster, origin):
    site = origin.site("a", mount=False)
    site.path = cluster.folder("with space")
    site.mount()
    (cluster.scratch / "alias").symlink_to("with space")
    for path in ("alias", "./with space/", "alias/no/such/file"):
        done = cluster.run("status", path, "--json", cwd=cluster.scratch, prefix=["unshare", "-n"])
        assert json.loads(done.stdout)["mountpoint"] == str(site.path)


def test_a_state_folder_may_have_a_long_path(cluster):
    origin = cluster.origin(state=cluster.scratch / ("long" * 50) / "state")
    assert origin.status()["state_folder"] == str(origin.state)


def test_an_xld_that_arrives_during_an_unmount_is_held_by_nobody(cluster, origin):
    (origin / "file").touch()
    site = origin.site("a", rtt_ms=800)
    (site / "file").stat()
    writer = cluster.spawn("touch", site / "file")
    wait_until(lambda: "the XLD" in [w["waits_for"] for w in site.status()["waiters"]], "the ask")
    writer.kill()
    writer.wait(30)
    site.unmount()
    assert origin.xlds() == []
    site.link.cut()
    site.mount("--offline", "stale")
    assert site.status()["xlds"] == 0


def test_flush_waits_through_an_outage_and_says_so(cluster, origin):
    site = origin.site("a", rtt_ms=0)
    leave_pending(site, "file", b"patience")
    flush = cluster.spawn(NEARFS, "flush", site, stderr=subprocess.PIPE, text=True)
    assert "waiting for the origin" in flush.stderr.readline()
    assert flush.poll() is None
    site.link.heal()
    assert flush.wait(60) == 0
    assert (origin / "file").read_bytes() == b"patience"


def test_a_busy_mount_stays(a):
    with open(a / "file", "w") as file:
        assert_refused(a.unmount(check=False), "busy")
        file.write("still works")
    a.unmount()
    assert (a.origin / "file").read_text() == "still works"


@pytest.mark.parametrize("flags, code", [((), 1), (("--no-wait",), 0)])
def test_unmount_ends_in_an_outage_and_the_next_mount_delivers(origin, flags, code):
    site = origin.site("a", rtt_ms=0)
    leave_pending(site, "file", b"not lost")
    done = site.unmount(*flags, check=False)
    assert done.returncode == code
    assert "in 1 file is pending" in done.stderr and "the next mount delivers" in done.stderr
    assert not site.mounted()

    site.link.heal()
    site.mount()
    site.flush()
    assert (origin / "file").read_bytes() == b"not lost"


def test_unmount_clears_a_dead_mount_but_promises_nothing(a):
    a.kill()
    assert_refused(a.unmount(check=False), "had died")
    assert not a.mounted()


@pytest.mark.parametrize("how", ["umount", "SIGTERM", "SIGINT"])
def test_a_daemon_that_is_told_to_end_writes_back_first(origin, how):
    site = origin.site("a", *HOLD, rtt_ms=20)
    data = os.urandom(8 << 20)
    (site / "file").write_bytes(data)
    if how == "umount":
        subprocess.run(["umount", site], check=True, timeout=60)
    else:
        site.process.send_signal(signal.Signals[how])
    assert site.process.wait(60) == 0
    assert not site.mounted()
    assert (origin / "file").read_bytes() == data
    assert origin.xlds() == []


def test_a_daemon_that_cannot_write_back_logs_what_is_pending(origin):
    site = origin.site("a", rtt_ms=0)
    leave_pending(site, "file", b"later")
    site.terminate()
    assert "in 1 file is pending" in site.log.read_text()


def test_a_site_reconnects_to_an_origin_that_was_stopped(origin, a):
    origin.terminate()
    wait_until(lambda: "refused" in a.status()["link_error"], "the cause of the outage")
    origin.start()
    (a / "file").write_text("back")
    a.flush()
    assert (origin / "file").read_text() == "back"


def test_check_finds_damage_and_repairs_it(cluster, origin):
    data = os.urandom(1 << 20)
    (origin / "file").write_bytes(data)
    site = origin.site("a", "--cache-size", "32M")
    assert (site / "file").read_bytes() == data
    site.unmount()
    check = ("check", "--cache", site.cache)
    report = json.loads(cluster.run(*check, "--json").stdout)
    assert report["sound"] and report["clean_bytes"] >= len(data)  # Listings are cached too.

    block = data[:4096]
    [pool] = [path for path, content in snapshot(site.cache).items() if block in (content or b"")]
    with open(pool, "r+b") as file:
        file.seek(pool.read_bytes().index(block))
        file.write(bytes(64))
    damaged = cluster.run(*check, check=False)
    assert damaged.returncode == 1 and "--repair" in damaged.stderr
    cluster.run(*check, "--repair")
    assert cluster.run(*check).stdout.startswith("The cache is sound.\n")


def test_an_ordinary_user_needs_no_state_flag(cluster):
    home, export = cluster.folder("home"), cluster.folder("export")
    for folder in (home, export):
        os.chown(folder, 65534, 65534)
    # A copy, since the build folder may be out of that user's reach.
    nearfs = (*AS_NOBODY, "env", "-u", "XDG_STATE_HOME", f"HOME={home}",
              shutil.copy(NEARFS, cluster.scratch))
    cluster.spawn(*nearfs, "origin", export, "--listen", f"127.0.0.1:{free_port()}")

    def status():
        return subprocess.run([*nearfs, "status", "--json"], capture_output=True, timeout=60).stdout

    state = json.loads(wait_until(status, "the origin"))["state_folder"]
    assert state == f"{home}/.local/state/nearfs/origin"


def test_both_daemons_end_with_data_stuck_in_the_network(cluster, origin):
    (origin / "down").write_bytes(os.urandom(64 << 20))
    site = origin.site("a", mbit=100)
    (site / "up").write_bytes(os.urandom(64 << 20))
    reader = cluster.spawn("cat", site / "down", stdout=subprocess.DEVNULL)
    wait_until(lambda: min(site.link.bytes_carried()) > 2 << 20, "traffic both ways")
    site.link.cut()
    reader.kill()
    reader.wait(30)
    origin.terminate()
    assert "pending" in site.unmount("--no-wait").stderr
    assert site.process.returncode == 0
