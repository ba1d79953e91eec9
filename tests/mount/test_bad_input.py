"""Bad input gets one line that names the cause and the next step, and changes nothing."""

import os
import socket

import pytest

from harness import assert_refused, free_port, snapshot


@pytest.fixture
def refuse(cluster):
    """Runs a command that must be refused, and must leave the scratch folder's names alone."""

    def run(*argv, saying, code=1, **options):
        before = sorted(os.listdir(cluster.scratch))
        assert_refused(cluster.run(*argv, check=False, **options), saying, code=code)
        assert sorted(os.listdir(cluster.scratch)) == before

    return run


@pytest.fixture
def new_site(origin):
    """Not yet joined, with a token that must still work after the test."""
    site = origin.site("new", mount=False)
    site.token = origin.invite("new")
    yield site
    assert not site.mounted() and not site.cache.exists()
    site.mount_in_background("--join", site.token)


@pytest.mark.parametrize("argv, saying", [
    ((), "command is required"),
    (("frobnicate",), "frobnicate"),
    (("umount", "dir"), "did you mean `unmount`?"),
    (("peer", "lst"), "did you mean `list`?"),
    (("status", "--wach"), "did you mean `--watch`?"),
    (("origin",), "DIR"),
    (("mount", "127.0.0.1:1"), "MOUNTPOINT"),
    (("mount", "127.0.0.1:1", "dir", "--upload-limit", "1K"), "at least 64 KiB/s"),
    (("mount", "127.0.0.1:1", "dir", "--upload-limit", "10Mb/s"), "not a rate"),
    (("mount", "127.0.0.1:1", "dir", "--metrics", "127.0.0.1"), "needs a host and a port"),
    (("origin", "dir", "--metrics", "[::1]:7421"), "IPv6"),
    (("mount", "127.0.0.1:1", "dir", "-o", "ro,cache-size=big"), "cache-size: 'big' is not a size"),
    (("mount", "127.0.0.1:1", "dir", "-o", "remount"), "cannot remount"),
    (("origin", "--config", "missing.toml"), "missing.toml: No such file"),
    (("peer",), "nearfs peer --help"),
    (("flush", "one", "two\nlines"), r"two\x0alines"),
    (("flush", ""), "must not be empty"),
    (("check",), "--cache"),
    (("origin", "dir", "--lease", "30"), "not a time"),
    (("origin", "dir", "--lease", "2h"), "from 1s to 1h"),
    (("origin", "dir", "--listen", "127.0.0.1:99999"), "not an address"),
    (("mount", "127.0.0.1:1", "dir", "--cache-size", "big"), "not a size"),
    (("mount", "127.0.0.1:1", "dir", "--cache-size", "1M"), "at least 32 MiB"),
    (("mount", "127.0.0.1:1", "dir", "--journals", "0"), "from 1 to"),
    (("mount", "127.0.0.1:1", "dir", "--mode", "fast"), "write-back or write-around"),
    (("mount", "127.0.0.1:1", "dir", "--offline", "yes"), "wait or stale"),
    (("origin", "dir", "--max-xlds", "-1"), "from 1 to"),
    (("origin", "dir", "--full-percent", "101"), "from 1 to 100"),
    (("salvage", "export", "dir"), "DIR"),
    (("peer", "invite", "two words", "--state", "state"), "cannot name a peer"),
])
def test_a_wrong_call(cluster, refuse, argv, saying):
    refuse(*argv, saying=saying, code=2, cwd=cluster.scratch)


def test_no_such_export(cluster, refuse):
    refuse("origin", cluster.scratch / "missing", "--state", cluster.scratch / "state",
           "--listen", f"127.0.0.1:{free_port()}", saying="No such file or directory")


def test_a_port_in_use(cluster, refuse):
    export = cluster.folder("export")
    with socket.create_server(("127.0.0.1", 0)) as other:
        refuse("origin", export, "--state", cluster.scratch / "deep/state",
               "--listen", f"127.0.0.1:{other.getsockname()[1]}", saying="already in use")
    assert os.listdir(export) == []


def test_a_state_folder_inside_the_export(cluster, refuse):
    export = cluster.folder("export")
    (cluster.scratch / "alias").symlink_to(export)
    refuse("origin", export, "--state", cluster.scratch / "alias/state",
           "--listen", f"127.0.0.1:{free_port()}", saying="inside the export")
    assert os.listdir(export) == []


def test_a_state_folder_in_use(origin, refuse):
    refuse("origin", origin.export, "--state", origin.state,
           "--listen", f"127.0.0.1:{free_port()}", saying="in use by another origin")
    assert origin.status()["pid"] == origin.process.pid


def test_a_state_folder_of_another_export(cluster, origin, refuse):
    origin.terminate()
    other = cluster.folder("other")
    refuse("origin", other, "--state", origin.state, "--listen", origin.address, saying="export")
    assert os.listdir(other) == []


def test_no_origin_to_ask(cluster, refuse):
    refuse("peer", "invite", "a", "--state", cluster.scratch / "state",
           saying="no origin is running")


@pytest.mark.parametrize("command", ["status", "flush", "unmount", "mode"])
def test_not_a_mount(cluster, refuse, command):
    refuse(command, cluster.scratch, saying="not in a nearfs mount")


def test_not_a_cache(cluster, refuse):
    refuse("check", "--cache", cluster.scratch, saying="found no cache")


def test_no_such_mountpoint(new_site, refuse):
    new_site.path.rmdir()
    refuse(*new_site.mount_command("--join", new_site.token), saying="No such file or directory")
    new_site.path.mkdir()


def test_an_unknown_mount_option(new_site, refuse):
    refuse(*new_site.mount_command("--join", new_site.token, "-o", "sideways"),
           saying="unknown option(s): `-o sideways'")


def test_no_fuse_device(new_site, refuse):
    empty_dev = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev && exec "$@"', "-")
    refuse(*new_site.mount_command("--join", new_site.token), prefix=empty_dev, saying="/dev/fuse")


def test_a_cache_folder_under_the_mountpoint(new_site, refuse):
    refuse(*new_site.mount_command("--join", new_site.token, "--cache", new_site / "cache"),
           saying="cover its own cache folder")
    assert os.listdir(new_site) == []


def test_a_cache_folder_inside_the_export(cluster, origin, a, new_site, refuse):
    (cluster.scratch / "alias").symlink_to(origin.export)
    for folder, saying in ((cluster.scratch / "alias", "inside the export"), (a, "nearfs mount")):
        refuse(*new_site.mount_command("--join", new_site.token, "--cache", folder / "deep/cache"),
               saying=saying)
    assert os.listdir(origin.export) == []


def test_a_metrics_port_in_use(origin, new_site, refuse):
    refuse(*new_site.mount_command("--join", new_site.token, "--metrics", origin.address),
           saying="cannot serve metrics")


def test_no_such_token_file(cluster, new_site, refuse):
    refuse(*new_site.mount_command("--join-file", cluster.scratch / "token"), saying="No such file")


def test_a_cache_folder_that_holds_other_files(cluster, new_site, refuse):
    home = cluster.scratch / "home"
    home.mkdir()
    (home / "thesis").write_text("mine")
    refuse(*new_site.mount_command("--join", new_site.token, "--cache", home),
           saying="holds other files")
    assert os.listdir(home) == ["thesis"]


def test_no_token(new_site, refuse):
    refuse(*new_site.mount_command(), saying="--join TOKEN")


@pytest.mark.parametrize("mode", [(), ("--foreground",)])
def test_a_mistyped_token(new_site, refuse, mode):
    refuse(*new_site.mount_command("--join", new_site.token[:-1], *mode), saying="malformed")


def test_an_unreachable_origin_at_the_first_mount(origin, new_site, refuse):
    origin.terminate()
    refuse(*new_site.mount_command("--join", new_site.token), saying="Connection refused")
    origin.start()


def test_an_unreachable_origin_at_a_later_mount(origin, a, refuse):
    a.unmount()
    origin.terminate()
    refuse(*a.mount_command("--foreground"), saying=f"cannot reach the origin at {origin.address}")
    assert not a.mounted()


def test_a_cache_folder_in_use(a, new_site, refuse):
    refuse(*new_site.mount_command("--join", new_site.token, "--cache", a.cache), saying="in use")
    refuse("check", "--cache", a.cache, saying="`nearfs unmount` it, and check it then")
    (a / "file").write_text("undisturbed")
    a.flush()


def test_a_mountpoint_in_use(cluster, a, refuse):
    refuse(*a.mount_command("--cache", cluster.scratch / "other"), saying="already a nearfs mount")
    assert a.status()["pid"] == a.process.pid


def test_a_cache_folder_of_another_origin(cluster, new_site, refuse):
    stranger = cluster.origin(name="other").site("stranger", "--cache-size", "32M")
    stranger.unmount()
    before = snapshot(stranger.cache)
    refuse(*new_site.mount_command("--cache", stranger.cache, "--join", new_site.token),
           saying="belongs to another origin")
    assert snapshot(stranger.cache) == before
    refuse(*new_site.mount_command("--cache", stranger.cache, "--foreground"),
           saying="not the one that this cache folder belongs to")
    stranger.mount()
