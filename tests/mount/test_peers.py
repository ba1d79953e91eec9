"""Peers that are removed, read-only or root-squashed, and certificates that have grown old."""

import contextlib
import errno
import os
import stat
import subprocess

import pytest

from harness import HOLD, assert_refused, snapshot, wait_until

NOBODY = 65534
ALICE = 1234


def invited(origin, name, *flags):
    site = origin.site(name, mount=False)
    site.mount_in_background("--join", origin.invite(name, *flags))
    return site


@contextlib.contextmanager
def fails_with(code):
    with pytest.raises(OSError) as failure:
        yield
    assert errno.errorcode[failure.value.errno] == errno.errorcode[code]


def as_alice(script):
    return subprocess.run(["sh", "-ec", script], user=ALICE, group=ALICE, extra_groups=[],
                          capture_output=True, text=True, timeout=60)


def test_a_removed_peer_is_shut_out_at_once_and_after_a_restart(cluster, origin, b):
    a = origin.site("a", *HOLD)
    (origin / "held").write_text("old")
    with open(a / "held", "r+b", buffering=0) as file:
        file.write(b"new")
        assert "Revoked 1 XLD" in origin.run("peer", "remove", "a").stdout
        assert (b / "held").read_text() == "old"
        wait_until(lambda: "has been removed" in a.status()["link_error"], "the refusal")
        with fails_with(errno.EIO):
            file.write(b"more")
    with fails_with(errno.EIO):
        (a / "late").write_text("never")
    assert "keep" in a.unmount(check=False).stderr

    origin.restart()
    assert_refused(cluster.run(*a.mount_command(), check=False), "has been removed")
    assert [peer["name"] for peer in origin.json("peer", "list")["peers"]] == ["b"]
    assert [peer["name"] for peer in origin.status()["peers"]] == ["b"]
    assert snapshot(origin.export) == {origin / "held": b"old"}


def test_what_a_removed_peer_had_pending_is_not_lost(cluster, origin, b):
    for name in ("alone", "contested"):
        (origin / name).write_text("old")
    token = origin.invite("a")
    a = origin.site("a", *HOLD, rtt_ms=0, mount=False)
    a.mount_in_background("--join", token)
    with open(a / "alone", "wb", 0) as alone, open(a / "contested", "wb", 0) as contested:
        a.go_offline()
        alone.write(b"from a")
        contested.write(b"from a")
    a.unmount("--no-wait")
    origin.run("peer", "remove", "a")
    (b / "contested").write_text("from b")
    b.flush()
    a.link.heal()

    assert_refused(cluster.run(*a.mount_command("--join", token), check=False), "already been used")
    a.mount("--join", origin.invite("a"))
    wait_until(lambda: a.status()["dirty_files"] == 0, "the backlog")
    assert (origin / "alone").read_text() == "from a"
    assert (origin / "contested").read_text() == "from b"
    assert [item["path"] for item in a.salvage()] == ["contested"]


def test_a_removed_peer_can_still_copy_its_changes_out(origin):
    (origin / "file").write_text("old")
    a = origin.site("a", *HOLD, "--offline", "stale", rtt_ms=0)
    with open(a / "file", "wb", buffering=0) as file:
        a.go_offline()
        file.write(b"mine")
    a.unmount("--no-wait")
    origin.run("peer", "remove", "a")
    a.link.heal()
    a.mount()
    assert (a / "file").read_text() == "mine"


def test_remove_picks_by_id_and_withdraws_invitations(cluster, origin, a):
    second = origin.site("second", mount=False)
    second.mount_in_background("--join", origin.invite("a"))
    origin.run("peer", "remove", "a", "--id", "1")
    assert [peer["id"] for peer in origin.json("peer", "list")["peers"]] == [2]
    (second / "file").write_text("still a peer")
    second.flush()

    late = origin.site("late", mount=False)
    token = origin.invite("late")
    assert "Withdrew" in origin.run("peer", "remove", "late").stdout
    assert_refused(cluster.run(*late.mount_command("--join", token), check=False), "does not know")
    assert_refused(origin.run("peer", "remove", "late", check=False), "no peer is called late")


def test_a_read_only_peer_changes_nothing_even_if_its_kernel_would(origin, a):
    (origin / "dir").mkdir()
    (origin / "file").write_text("kept")
    kiosk = invited(origin, "kiosk", "--read-only")
    assert "read-only" in origin.run("peer", "list").stdout
    assert os.statvfs(kiosk).f_flag & os.ST_RDONLY
    subprocess.run(["mount", "-i", "-o", "remount,rw", kiosk], check=True, timeout=60)
    assert not os.statvfs(kiosk).f_flag & os.ST_RDONLY

    before = snapshot(origin.export)
    for change in (lambda: (kiosk / "new").touch(), lambda: (kiosk / "file").write_text("x"),
                   (kiosk / "file").unlink, (kiosk / "dir").rmdir,
                   lambda: (kiosk / "file").rename(kiosk / "other"),
                   lambda: (kiosk / "file").chmod(0o777), lambda: (kiosk / "dir").chmod(0o777),
                   lambda: os.setxattr(kiosk / "file", "user.x", b"")):
        with fails_with(errno.EROFS):
            change()
    assert snapshot(origin.export) == before and origin.xlds() == []
    assert origin.status()["peers"][1]["refused_requests"] >= 8

    (a / "file").write_text("newer")
    assert (kiosk / "file").read_text() == "newer"


def test_root_at_a_squashed_peer_is_nobody(origin):
    origin.export.chmod(0o755)
    for name, mode, owner in (("tmp", 0o1777, 0), ("private", 0o700, 0), ("home", 0o755, ALICE)):
        (origin / name).mkdir()
        (origin / name).chmod(mode)
        os.chown(origin / name, owner, owner)
    for name, mode in (("secret", 0o600), ("public", 0o644), ("log", 0o666), ("tmp/roots", 0o644),
                       ("private/file", 0o644)):
        (origin / name).write_text("root's")
        (origin / name).chmod(mode)
    site = invited(origin, "lab", "--squash-root")

    (site / "tmp/made").mkdir()
    (site / "tmp/made/file").write_text("by root")
    (site / "tmp/made/file").chmod(0o600)
    with open(site / "log", "a") as log:
        log.write(" and ours")
    assert (site / "public").read_text() == "root's"
    for code, change in (
            (errno.EACCES, (site / "secret").read_text),
            (errno.EACCES, (site / "private/file").read_text),
            (errno.EACCES, lambda: (site / "public").write_text("x")),
            (errno.EACCES, (site / "new").touch),
            (errno.EACCES, (site / "home/new").touch),
            (errno.EACCES, (site / "public").unlink),
            (errno.EPERM, (site / "tmp/roots").unlink),
            (errno.EPERM, lambda: (site / "log").chmod(0o4777)),
            (errno.EPERM, lambda: os.chown(site / "tmp/made/file", 0, 0)),
            (errno.EPERM, lambda: os.chown(site / "tmp/made/file", ALICE, -1)),
            (errno.EPERM, lambda: os.mknod(site / "tmp/made/null", stat.S_IFCHR, 0x103))):
        with fails_with(code):
            change()
    done = as_alice(f"cd {site}/home; mkdir d; echo hers >d/f; chmod 640 d/f; mv d/f g; rmdir d")
    assert done.returncode == 0, done.stderr

    site.flush()
    owners = {name: ((origin / name).stat().st_uid, (origin / name).stat().st_gid)
              for name in ("tmp/made", "tmp/made/file", "home/g")}
    assert owners == {"tmp/made": (NOBODY, NOBODY), "tmp/made/file": (NOBODY, NOBODY),
                      "home/g": (ALICE, ALICE)}
    assert (origin / "log").read_text() == "root's and ours"
    assert site.status()["all_at_origin"]


@pytest.mark.parametrize("days", [100, -1])
def test_a_certificate_renews_itself_even_after_it_has_expired(origin, a, days):
    a.unmount()
    certificate, authority = a.cache / "keys/peer.crt", origin.state / "keys/authority.pem"

    def openssl(*argv):
        return subprocess.run(["openssl", "x509", "-in", certificate, *argv], capture_output=True,
                              timeout=60)

    def lasts_300_days():
        return openssl("-checkend", str(300 * 86400)).returncode == 0

    assert lasts_300_days()
    request = openssl("-x509toreq", "-key", a.cache / "keys/peer.key").stdout
    aged = subprocess.run(["openssl", "x509", "-req", "-CA", authority, "-days", str(days)],
                          input=request, capture_output=True, timeout=60)
    assert aged.returncode == 0, aged.stderr
    certificate.write_bytes(aged.stdout)
    assert not lasts_300_days()

    a.mount()
    wait_until(lasts_300_days, "a new certificate")
    a.remount()
    assert len(origin.json("peer", "list")["peers"]) == 1
