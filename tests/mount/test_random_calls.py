"""Random calls at two sites give what the same calls give on a local directory."""

import os
import random
import stat

import pytest

STEPS = int(os.environ.get("NEARFS_STEPS", 1500))


def describe(path):
    info = os.lstat(path)
    if stat.S_ISLNK(info.st_mode):
        return os.readlink(path), info.st_nlink
    xattrs = {name: os.getxattr(path, name) for name in os.listxattr(path)}
    content = sorted(os.listdir(path)) if stat.S_ISDIR(info.st_mode) else path.read_bytes()
    return info.st_mode, info.st_nlink, xattrs, content


def write(path, flags, offset, data):
    fd = os.open(path, os.O_WRONLY | os.O_NOFOLLOW | flags, 0o644)
    try:
        return os.pwrite(fd, data, offset)
    finally:
        os.close(fd)


def choose_call(dice):
    """Its name, and what it does below a top folder."""
    one, two = ("/".join(dice.choices("abc", k=dice.choice((1, 1, 2, 2, 3)))) for _ in range(2))
    data = dice.randbytes(dice.choice((0, 9, 5000, 70000)))
    offset, mode = dice.randrange(9000), 0o700 | dice.randrange(0o100)
    flags = dice.choice(
        (0, os.O_APPEND, os.O_CREAT, os.O_CREAT | os.O_EXCL, os.O_CREAT | os.O_TRUNC)
    )
    calls = {
        "describe": lambda top: describe(top / one),
        "write": lambda top: write(top / one, flags, offset, data),
        "mkdir": lambda top: os.mkdir(top / one),
        "rename": lambda top: os.rename(top / one, top / two),
        "unlink": lambda top: os.unlink(top / one),
        "rmdir": lambda top: os.rmdir(top / one),
        "link": lambda top: os.link(top / one, top / two, follow_symlinks=False),
        "symlink": lambda top: os.symlink("nowhere", top / one),
        "truncate": lambda top: os.truncate(top / one, offset),
        "chmod": lambda top: os.chmod(top / one, mode),
        "setxattr": lambda top: os.setxattr(top / one, f"user.{offset % 2}", data[:9]),
        "removexattr": lambda top: os.removexattr(top / one, f"user.{offset % 2}")}
    name = dice.choices(list(calls), (6, 5, 4, 4, 3, 3, 1, 1, 1, 1, 1, 1))[0]
    return f"{name} {one} {two}", calls[name]


def outcome(call, top):
    try:
        return call(top)
    except OSError as failure:
        return f"errno {failure.errno}"


@pytest.mark.parametrize("mode", ["write-back", "write-around"])
def test_random_calls_agree_with_a_local_directory(cluster, origin, a, mode):
    seed = int(os.environ.get("NEARFS_SEED") or random.SystemRandom().randrange(10**9))
    print(f"seed {seed}")
    dice = random.Random(seed)
    local, sites = cluster.folder("local"), [a, origin.site("b", "--mode", mode)]
    site = a
    for step in range(STEPS):
        # A fresh folder now and then, as one that is contended takes only the synchronous way.
        if step % 150 == 0:
            top = str(step)
            for folder in (local, site):
                (folder / top).mkdir()
        if dice.random() < 0.04:
            site = dice.choice(sites)
        name, call = choose_call(dice)
        agree = outcome(call, site / top) == outcome(call, local / top)
        assert agree, f"step {step} at {site.name}: {name}"
    for site in sites:
        site.flush()
    for top in (*(site.path for site in sites), origin.export):
        for path in local.rglob("*"):
            agree = describe(top / path.relative_to(local)) == describe(path)
            assert agree, f"{path.relative_to(local)} in {top}"
