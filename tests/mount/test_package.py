"""The Debian package, installed with apt and used as the README says.

It is installed on a host made of namespaces, whose changes to /usr, /etc and /var end with it.
"""

import os
import re
import socket
import subprocess

import pytest

from harness import NEARFS, TREE

BOOT = """
for folder in usr etc var; do
  mkdir $folder $folder.work
  mount -t overlay -o lowerdir=/$folder,upperdir=$PWD/$folder,workdir=$PWD/$folder.work x /$folder
done
for folder in mnt srv run; do mkdir $folder; mount --bind $folder /$folder; done
rm -rf /etc/nearfs /var/lib/nearfs /etc/fstab
ip link set lo up
echo '127.0.0.1 localhost far.example' >/etc/hosts
echo up
while sleep 1; do :; done
"""


class Host:
    def __init__(self, cluster):
        self.cluster, self.root = cluster, cluster.folder("host")
        first = cluster.spawn("unshare", "--mount", "--net", "--pid", "--mount-proc",
                              "--kill-child", "bash", "-ec", BOOT, cwd=self.root,
                              stdout=subprocess.PIPE)
        assert first.stdout.readline() == b"up\n"
        spaces = f"/proc/{first.pid}/ns"
        self._enter = ("nsenter", f"--mount={spaces}/mnt", f"--net={spaces}/net",
                       f"--pid={spaces}/pid_for_children", "bash", "-o", "pipefail", "-ec")
        self._environment = cluster.environment | {"PATH": "/usr/sbin:/usr/bin"}

    def run(self, script, code=0):
        """Returns all that it prints."""
        done = subprocess.run([*self._enter, script], env=self._environment, text=True, timeout=200,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert done.returncode == code, done.stdout
        return done.stdout

    def start_unit(self, unit, instance=""):
        """Runs a unit's command as systemd would, until it says that it is ready."""
        text = self.run(f"cat /lib/systemd/system/{unit}")
        command = re.search(r"^ExecStart=(.*)", text, re.M)[1].replace("%i", instance)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, \
                open(self.cluster.scratch / f"{unit}.log", "ab") as log:
            manager.bind(str(self.root / "run" / unit))
            manager.settimeout(60)
            child = self.cluster.spawn(*self._enter, f"exec {command}", stderr=log,
                                       env=self._environment | {"NOTIFY_SOCKET": f"/run/{unit}"})
            assert manager.recv(100) == b"READY=1"
        return child


def check_fstab(host):
    host.run("""
        mkdir /mnt/projects
        nearfs peer invite paris >/etc/nearfs/token
        theirs=nofail,_netdev,noatime,x-systemd.mount-timeout=1m
        ours=join-file=/etc/nearfs/token,cache-size=256M,upload-limit=8M
        echo far.example /mnt/projects nearfs $theirs,$ours 0 0 >/etc/fstab
        mount -f /mnt/projects; test -z "$(findmnt /mnt/projects)"
        mount -n /mnt/projects
        findmnt -no OPTIONS /mnt/projects | grep -q noatime
        mount -a
        cp -r /usr/share/doc/nearfs /mnt/projects/docs
        head -c 16M /dev/urandom | tee /mnt/data >/mnt/projects/data""")
    assert "busy" in host.run("cd /mnt/projects; umount /mnt/projects", code=32)
    host.run("""
        head -c 8M /dev/urandom | tee -a /mnt/data >>/mnt/projects/data
        umount /mnt/projects
        cmp /mnt/data /srv/projects/data
        diff -r /usr/share/doc/nearfs /srv/projects/docs
        nearfs status | grep 'All data is at the origin'
        rm /etc/nearfs/token
        mount -a
        mkdir /mnt/bound; mount --bind /mnt/projects /mnt/bound; umount /mnt/bound
        cmp /mnt/data /mnt/projects/data
        umount /mnt/projects""")
    assert "not a size" in host.run("mount /mnt/projects -o cache-size=big", code=1)
    assert "--join" in host.run("mount -t nearfs localhost /mnt/projects", code=32)


def check_mount_unit(host):
    host.run("cp /usr/share/doc/nearfs/examples/mount.toml /etc/nearfs/mounts/projects.toml")
    unit = host.start_unit("nearfs-mount@.service", "projects")
    host.run("""
        head -c 16M /dev/urandom | tee /mnt/data >/mnt/projects/data
        kill $(nearfs status /mnt/projects --json | sed -n 's/^  "pid": \\(.*\\),/\\1/p')""")
    assert unit.wait(90) == 0
    host.run("cmp /mnt/data /srv/projects/data")


def check_help(host):
    assert host.run("systemd-analyze verify nearfs-origin.service nearfs-mount@a.service") == ""
    assert host.run("for page in /usr/share/man/man?/*nearfs*; do "
                    "man --warnings -l $page >/dev/null; done") == ""
    assert "--squash-root" in host.run("LC_ALL=C man nearfs-peer-invite")
    for typed, offered in (("pe", "peer"), ("peer re", "remove"), ("mount --up", "--upload-limit"),
                           ("mount x --offline s", "stale")):
        assert host.run(f"""
            source /usr/share/bash-completion/completions/nearfs
            COMP_WORDS=(nearfs {typed}) COMP_CWORD={len(typed.split())}
            _nearfs || true; echo "${{COMPREPLY[@]}}" """) == offered + "\n"


@pytest.mark.deadline(400)
def test_the_package_installs_serves_and_leaves_the_data_when_purged(cluster):
    package = subprocess.run([TREE / "tools/package", NEARFS.parent, cluster.scratch], text=True,
                             stdout=subprocess.PIPE, check=True, timeout=200).stdout.strip()
    host = Host(cluster)
    host.run(f"apt-get install -y --reinstall {package}")
    depends = host.run("dpkg-query -Wf '${Depends}' nearfs")
    assert all(name in depends for name in ("fuse3", "libgrpc++", "librocksdb", "libtoml"))

    host.run("mkdir /srv/projects; cp /usr/share/doc/nearfs/examples/origin.toml /etc/nearfs")
    host.start_unit("nearfs-origin.service")
    check_fstab(host)
    check_mount_unit(host)
    check_help(host)

    host.run("apt-get purge -y nearfs; test ! -e /sbin/mount.nearfs")
    assert os.listdir(host.root / "var/lib/nearfs/caches") == ["far.example_7420"]
