"""fio jobs in the shape of Filebench's three server workloads, scaled down to seconds."""

from __future__ import annotations

import json
from pathlib import Path

from wan import run
from workloads import Figures

# Each job has two processes, each with files of its own, which it opens one at a time.
COMMON = (
    "--ioengine=psync",
    "--numjobs=2",
    "--openfiles=1",
    "--file_service_type=sequential",
    "--fallocate=none",
    "--invalidate=0",
    "--time_based",
    "--runtime=2",
    "--group_reporting",
    "--output-format=json",
)
JOBS = {
    # Small messages, half of them read and half written and synced.
    "varmail": (
        "--name=mail",
        "--nrfiles=16",
        "--filesize=16k",
        "--bs=16k",
        "--rw=randrw",
        "--fsync=1",
    ),
    # Whole files are written twice as often as they are read, with no sync.
    "fileserver": (
        "--name=files",
        "--nrfiles=16",
        "--filesize=128k",
        "--bs=128k",
        "--rw=rw",
        "--rwmixread=33",
    ),
    # Pages are read, and one write in eleven stands for the log.
    "webserver": (
        "--name=pages",
        "--nrfiles=16",
        "--filesize=16k",
        "--bs=16k",
        "--rw=randrw",
        "--rwmixread=91",
    ),
}


def servers(top: Path) -> Figures:
    figures = {}
    for name, job in JOBS.items():
        (top / name).mkdir()
        report = run("fio", f"--directory={top / name}", *COMMON, *job)
        [total] = json.loads(report[report.index("{"):])["jobs"]
        figures[f"{name} ms/op"] = 1e3 / (total["read"]["iops"] + total["write"]["iops"])
    return figures
