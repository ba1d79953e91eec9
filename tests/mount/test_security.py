"""Who is let in, who is not, and what stays secret."""

import base64
import os
import shutil
import socket
import ssl
import stat
import subprocess

from harness import NEARFS, assert_refused, snapshot, wait_until


def try_mount(site, *flags):
    done = site.cluster.run(*site.mount_command(*flags), check=False)
    assert not site.mounted()
    return done


def call_link(origin, keys=None):
    """Starts the Link call by hand, with the certificate in `keys`. Returns the raw answer."""

    def frame(kind, flags, stream, payload=b""):
        return len(payload).to_bytes(3, "big") + bytes([kind, flags, 0, 0, 0, stream]) + payload

    headers = {":method": "POST", ":scheme": "https", ":path": "/nearfs.service.Origin/Link",
               ":authority": "nearfs-origin", "te": "trailers", "content-type": "application/grpc",
               "nearfs-connection": "key", "nearfs-stream": "0"}
    block = b"".join(b"\0%c%s%c%s" % (len(name), name.encode(), len(value), value.encode())
                     for name, value in headers.items())
    tls = ssl.create_default_context(cafile=origin.state / "keys/authority.pem")
    tls.set_alpn_protocols(["h2"])
    if keys:
        tls.load_cert_chain(keys / "peer.crt", keys / "peer.key")

    answer = b""
    with socket.create_connection(("127.0.0.1", origin.port), timeout=30) as plain:
        try:
            with tls.wrap_socket(plain, server_hostname="nearfs-origin") as link:
                link.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4, 0, 0)
                             + frame(1, 4, 1, block))
                while b"application/grpc" not in answer and (more := link.recv(65536)):
                    answer += more
        except (ssl.SSLError, ConnectionError):
            pass
    return answer


def test_only_a_certificate_of_this_origin_opens_a_link(cluster, origin, a):
    stranger = cluster.origin(name="other").site("stranger")
    assert b"nearfs-accepted" in call_link(origin, a.cache / "keys")
    anonymous = call_link(origin)
    assert b"has no certificate" in anonymous and b"nearfs-accepted" not in anonymous
    assert call_link(origin, stranger.cache / "keys") == b""


def test_a_mount_with_another_authoritys_certificate_is_refused(cluster, origin, a):
    stranger = cluster.origin(name="other").site("stranger")
    stranger.unmount()
    shutil.copy(a.cache / "keys/authority.crt", stranger.cache / "keys")
    stranger.address = origin.address
    assert_refused(try_mount(stranger), origin.address)
    assert [peer["name"] for peer in origin.status()["peers"]] == ["a"]


def test_a_peer_that_the_origin_has_forgotten_is_refused(origin, a):
    a.unmount()
    origin.terminate()
    shutil.rmtree(origin.state / "db")
    origin.export = origin.cluster.folder("new-export")
    origin.start()
    origin.site("heir")  # Gets the id that `a` had.
    assert_refused(try_mount(a), "no longer one of its peers")
    a.mount("--join", origin.invite("a"))
    assert len({peer["id"] for peer in origin.status()["peers"]}) == 2


def test_a_cache_that_has_lost_its_keys_cannot_take_new_ones(origin):
    a = origin.site("a", "--cache-size", "32M")
    a.unmount()
    shutil.rmtree(a.cache / "keys")
    before = snapshot(a.cache)
    assert_refused(try_mount(a, "--join", origin.invite("a")), "lost its keys")
    assert snapshot(a.cache) == before


def test_a_token_works_once_even_across_a_crash(origin):
    first, second = (origin.site(name, mount=False) for name in ("first", "second"))
    token = origin.invite("first")
    origin.restart()
    first.mount_in_background("--join", token)
    origin.restart()
    assert_refused(try_mount(second, "--join", token), "already been used")
    assert not second.cache.exists()


def test_a_join_whose_answer_was_lost_can_be_repeated(origin):
    site = origin.site("a", mount=False)
    token = origin.invite("a")
    site.mount_in_background("--join", token)
    site.unmount()
    shutil.rmtree(site.cache / "store")
    (site.cache / "keys/peer.crt").unlink()
    site.mount_in_background("--join", token)
    assert len(origin.json("peer", "list")["peers"]) == 1


def test_a_token_expires(origin):
    site = origin.site("late", mount=False)
    token = origin.invite("late", "--expires", "1s")
    wait_until(lambda: not origin.json("peer", "list")["invitations"], "the token to expire")
    assert_refused(try_mount(site, "--join", token), "expired")
    assert not site.cache.exists()


def test_a_token_is_not_given_to_another_origin(cluster, origin):
    impostor = cluster.origin(name="impostor")
    site = impostor.site("a", mount=False)
    assert_refused(try_mount(site, "--join", origin.invite("a")), "did not make this token")
    assert "join" not in impostor.log.read_text()
    assert not site.cache.exists()


def test_secrets_are_stored_only_where_they_must_be(origin):
    site = origin.site("a", "--log-level", "debug", "--cache-size", "32M", mount=False)
    token = origin.invite("a")
    site.mount_in_background("--join", token)
    site.unmount()
    origin.terminate()

    secret = base64.urlsafe_b64decode(token.removeprefix("nearfs1-"))[33:53]
    private_key = (site.cache / "keys/peer.key").read_bytes().splitlines()[2]
    for path, content in snapshot(origin.cluster.scratch).items():
        assert not content or (secret not in content and token.encode() not in content), path
        assert not content or private_key not in content or path.name == "peer.key", path
    for keys in (origin.state / "keys", site.cache / "keys"):
        assert stat.S_IMODE(keys.stat().st_mode) == 0o700
        assert {stat.S_IMODE(path.stat().st_mode) for path in keys.iterdir()} == {0o600}


def test_other_users_cannot_administer(cluster, origin, a):
    nearfs = shutil.copy(NEARFS, cluster.scratch)

    def as_nobody(*argv):
        return subprocess.run([nearfs, *argv], user=65534, group=65534, extra_groups=[],
                              capture_output=True, text=True, timeout=60)

    assert_refused(as_nobody("peer", "invite", "me", "--state", origin.state), "only its user")
    assert_refused(as_nobody("unmount", a), "only its user")

    # The daemon checks for itself, too.
    os.chmod(origin.state, 0o755)
    os.chmod(origin.state / "admin.sock", 0o777)
    assert_refused(as_nobody("peer", "invite", "me", "--state", origin.state), "without answering")
    assert origin.json("peer", "list")["invitations"] == []
    assert a.mounted()
