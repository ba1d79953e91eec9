"""Scripts print the same on a mount as on a local disk, and leave the same tree everywhere."""

import os
import subprocess
import time

import pytest

from harness import HOLD, wait_until

ACL = "system.posix_acl_access"
# as_user UID GID GROUPS COMMAND...
PRELUDE = """
exec 2>&1
umask 022
as_user() { setpriv --reuid $1 --regid $2 --groups $3 "${@:4}"; }
alice() { as_user 1001 1001 1001,2000 "$@"; }
bob() { as_user 1002 1002 1002 "$@"; }
"""
DUMP = """
find . -mindepth 1 -printf '%p %y %m %U %G %n %l\\n' | sort
find . -type f -exec md5sum {} + | sort
find . -mindepth 1 -print0 | sort -z | xargs -0r getfattr -hd -m - -e hex
"""
SCRIPTS = {
    "setgid directories": """
        mkdir team; chgrp 2000 team; chmod 2775 team
        alice touch team/f; alice mkdir team/d; alice mkfifo team/d/p; alice ln -s f team/l
        bob touch team/not; chmod o+w team; bob mkdir team/e
        bob python3 -c 'import os; os.open("team/g", os.O_CREAT, 0o2755)'
        chmod g-s team; alice touch team/later""",
    "sticky directories": """
        mkdir -m 1777 tmp; alice touch tmp/f; bob touch tmp/g
        bob rm -f tmp/f; bob mv tmp/g tmp/f; alice rm tmp/f""",
    "setuid bits": """
        for f in write truncate chown punch root; do echo x >$f; chmod 6777 $f; done
        bob sh -c 'echo y >>write'; bob truncate -s 1 truncate; chown 7 chown
        bob fallocate -p -l 1 punch; echo y >>root""",
    "owners": """
        touch f; chown 1001:1001 f; alice chgrp 2000 f; alice chgrp 3000 f; alice chown 1002 f
        bob chmod 777 f; bob touch -d @5 f; ln -s f l; chown -h 5:6 l""",
    "an access ACL": """
        echo secret >f; chmod 600 f; bob cat f
        setfacl -m u:1002:r f; bob cat f; bob sh -c 'echo >f'; alice cat f; getfacl -n f
        chmod 600 f; bob cat f; chmod g+rw f; getfacl -n f; cp -a f copy
        setfacl -b f; bob cat f; getfacl -n f
        mkdir d; setfacl -m g:2000:rwx,o::- d; alice touch d/f; bob ls d
        mkfifo p; setfacl -m u:7:rw p
        touch g; chown 1002:2000 g; chmod 2755 g; bob setfacl -m u:7:r g""",
    "a default ACL": """
        mkdir d plain; setfacl -d -m u:1002:rwx,g::rx d; setfacl -d -m g::rwx plain
        umask 077
        touch d/f plain/f f; mkdir d/e plain/e; touch d/e/g; ln -s f d/l; mkfifo d/p
        bob sh -c 'echo written >d/e/g'; getfacl -n d/f d/e plain/f
        setfacl -k d; touch d/after; setfacl -k d""",
    "extended attributes": """
        touch f; ln -s f l; mkdir d
        setfattr -n user.a -v 1 f d; setfattr -n trusted.b -v 2 f; setfattr -hn trusted.c -v 3 l
        setfattr -hn user.a -v 1 l; bob setfattr -n user.a -v 2 f; bob getfattr -d -m - f
        setfattr -n user.empty f; setfattr -x user.a d; setfattr -x user.a d""",
    "links and special files": """
        echo one >f; mkdir d; ln f d/g; echo two >>d/g; ln d/g h; rm f
        mknod char c 1 3; mknod block b 7 200; mkfifo fifo; ln fifo d/fifo
        stat -c '%t %T' char block
        python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("socket")'
        echo through >fifo & cat fifo; wait""",
    "rename flags": """
        rename() { python3 -c 'if 1:
            import ctypes, os, sys
            libc, (one, two, flags) = ctypes.CDLL(None, use_errno=True), sys.argv[1:]
            failed = libc.renameat2(-100, one.encode(), -100, two.encode(), int(flags))
            print(os.strerror(ctypes.get_errno() if failed else 0))' "$@"; }
        echo f >f; echo g >g; mkdir -p d/e p; echo h >d/e/h; ln f link
        rename f g 1; rename f new 1; rename new g 2; cat new g; rename g absent 2
        rename g link 2; rename d/e p 2; rename p/h d 2; rename p p/h 2; cat d; ls -R
        echo more >>d""",
    "fallocate": """
        seq 100000 >f; cp f zeroed; fallocate -p -o 5000 -l 100000 f
        fallocate -p -o 500000 -l 1G f
        fallocate -z -o 588000 -l 9000 zeroed; fallocate -n -z -o 1 -l 1 zeroed
        fallocate -l 3M new; touch kept; fallocate -n -l 1M kept; fallocate -l 1 f
        stat -c '%n %s' *; test $(stat -c %b new) -ge 6144; echo $?""",
    "running programs": """
        cp /bin/echo /bin/sleep .; ./echo runs; printf '#!/bin/sh\\necho too' >s; chmod 750 s
        ./s; bob ./s; chmod 711 echo; bob ./echo unreadable""",
    "O_DIRECT": """
        seq 300000 >f; dd if=f of=g bs=64K oflag=direct status=none; cmp f g
        dd if=/dev/zero of=g bs=4K seek=3 count=2 oflag=direct conv=notrunc status=none
        dd if=g iflag=direct bs=1M status=none | md5sum; md5sum g""",
    "copy_file_range": """
        seq 300000 >f; seq 9 >g; python3 -c 'if 1:
            import os
            f, g = os.open("f", os.O_RDONLY), os.open("g", os.O_RDWR)
            print(os.copy_file_range(f, g, 70000, 11, 5), os.copy_file_range(g, g, 9, 0, 90000))
            '""",
}


def shell(script, folder):
    return subprocess.run(["bash", "-c", PRELUDE + script], cwd=folder, stdout=subprocess.PIPE,
                          text=True, timeout=30, env={"PATH": "/usr/bin:/usr/sbin"}).stdout


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_scripts_do_what_they_do_on_a_local_disk(cluster, origin, b, mode):
    local, a = cluster.folder("local"), origin.site("a", "--mode", mode)
    for name, script in SCRIPTS.items():
        for top in (local, a):
            (top / name).mkdir()
        expected = shell(script, local / name)
        assert "not found" not in expected and "Traceback" not in expected
        assert shell(script, a / name) == expected, name
        tree = shell(DUMP, local / name)
        assert shell(DUMP, a / name) == tree, name
        a.flush()
        assert shell(DUMP, origin / name) == shell(DUMP, b / name) == tree, name
    assert a.salvage() == []


def test_a_new_acl_counts_at_once_at_another_site(a, b):
    (a / "f").write_text("secret")
    (a / "f").chmod(0o640)
    with open(b / "f"):  # So that the kernel keeps the inode, with what it knows of the ACL.
        for round in range(6):
            allowed = round % 2 == 0
            shell(f"setfacl -m u:1002:{'r' if allowed else '-'} f; ln f {round}", a.path)
            assert (shell(f"bob cat {round}", b.path) == "secret") == allowed


def test_acls_survive_a_crash_before_write_back(origin, b):
    a = origin.site("a", rtt_ms=0)
    a.go_offline_holding(".")
    shell("mkdir d; setfacl -d -m u:1002:r d; umask 077; echo shared >d/f", a.path)
    a.restart("--offline", "stale")
    assert shell("bob cat d/f; alice cat d/f", a.path) == "shared\n" * 2
    assert shell("chmod o= d/f; bob cat d/f; alice cat d/f", a.path).count("shared") == 1
    a.come_back()
    assert shell("bob cat d/f; alice cat d/f", b.path).count("shared") == 1


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_what_an_origin_that_is_not_root_cannot_do_fails_at_the_call(cluster, mode):
    origin = cluster.origin(start=False)
    (origin / "foreign").touch()
    (origin / "foreign").chmod(0o666)
    origin.start_as(65534)
    a = origin.site("a", "--mode", mode)
    assert shell("""
        echo kept >f; mkdir d; echo more >>foreign; truncate -s 2 foreign
        chmod 400 f; setfacl -m u:7:r f; chmod 500 d""", a.path) == ""
    for call in ("chown 7 f", "chgrp 7 f", "chown 7 d", "mknod null c 1 3", "chmod 600 foreign",
                 "setfattr -n trusted.x -v 1 f", "touch -d @5 foreign", "setfacl -m u:7:r foreign"):
        assert "Operation not permitted" in shell(call, a.path), call
    a.flush()
    assert a.salvage() == []
    assert shell(DUMP, a.path) == shell(DUMP, origin.export)
    assert os.stat(a / "f").st_uid == 65534


def secret_for_a_user_and_not_the_group(folder):
    """Alice is in the file's group, which has no access. Only the mask shows in the mode."""
    shell("echo secret >f; chown 7:2000 f; chmod 600 f; setfacl -m u:1002:rw f", folder)


def test_a_group_gains_nothing_while_the_removal_of_an_acl_is_written_back(origin):
    secret_for_a_user_and_not_the_group(origin.export)
    a = origin.site("a", *HOLD)
    with open(a / "f", "a"):
        shell("setfacl -b f", a.path)
        wait_until(lambda: not os.listxattr(origin / "f"), "the ACL to go")
        assert "secret" not in shell("alice cat f", origin.export)


def test_an_open_that_loses_the_race_to_create_obeys_the_acl(cluster, origin, a):
    shell("mkdir -m 2777 d; chgrp 2000 d; setfacl -d -m g::-,o::-,u:1002:rw d", origin.export)
    far = origin.site("far", rtt_ms=300)
    os.listdir(far / "d")
    far.link.cut()
    loser = cluster.spawn("bash", "-c", PRELUDE + "alice sh -c 'echo alice >>d/f'", cwd=far.path,
                          stdout=subprocess.DEVNULL)
    wait_until(lambda: far.status()["waiters"], "the create to be sent")
    winner = cluster.spawn("sh", "-c", "echo root >>d/f", cwd=a.path)
    wait_until(lambda: origin.status()["waiting_requests"], "the other create to be first")
    far.link.heal()
    assert (winner.wait(30), loser.wait(30) != 0) == (0, True)
    assert (a / "d/f").read_text() == "root\n"


def test_an_offline_mount_does_not_forget_a_new_acl(origin, b):
    (origin / "f").write_text("secret")
    a = origin.site("a", "--offline", "stale", rtt_ms=0)
    os.listdir(a)
    (a / "f").read_text()
    secret_for_a_user_and_not_the_group(b.path)
    b.flush()
    (a / "f").read_text()
    a.unmount()
    a.link.cut()
    a.mount()
    reader = origin.cluster.spawn("bash", "-c", PRELUDE + "alice cat f", cwd=a.path,
                                  stdout=subprocess.PIPE)
    wait_until(lambda: reader.poll() is not None or a.status()["waiters"], "the reader")
    a.come_back()
    assert b"denied" in reader.communicate(timeout=30)[0]


def test_an_acl_read_through_a_descriptor_is_current(a, b):
    secret_for_a_user_and_not_the_group(a.path)
    a.flush()
    with open(b / "f") as file:
        os.getxattr(file.fileno(), ACL)
        time.sleep(1.2)  # The kernel's sub-lease on the attributes runs out. Its ACL has none.
        shell("setfacl -m u:9:r f", a.path)
        assert os.getxattr(file.fileno(), ACL) == os.getxattr(a / "f", ACL)


def test_an_origin_that_is_not_root_takes_files_below_a_foreign_setgid_directory(cluster):
    origin = cluster.origin(start=False)
    shell("mkdir d; chown 65534:2000 d; chmod 2775 d", origin.export)
    origin.start_as(65534)
    a = origin.site("a")
    assert shell("touch d/first; mkdir d/sub; echo data >d/sub/f", a.path) == ""
    a.flush()
    assert shell(DUMP, a.path) == shell(DUMP, origin.export)
