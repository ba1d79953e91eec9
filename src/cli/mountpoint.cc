#include "cli/mountpoint.h"

#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>
#include <thread>

#include <fmt/format.h>

#include "cli/admin_client.h"
#include "cli/process.h"

namespace nearfs::cli {
namespace {

using namespace std::chrono_literals;

constexpr Duration kProbeTime = 2s;

// Whether the kernel has lost its connection to the daemon. If it has not, the question may wait
// for ever, so a child asks it.
bool IsDisconnected(const Path& mountpoint) {
  const pid_t child = fork();
  if (child < 0) return false;
  if (child == 0) {
    close_range(0, ~0U, 0);
    struct statfs ignored{};
    const bool failed = statfs(mountpoint.c_str(), &ignored) != 0;
    _exit(failed && (errno == ENOTCONN || errno == ECONNABORTED) ? 0 : 1);
  }
  int status = 0;
  const Instant deadline = SystemClock().Now() + kProbeTime;
  while (SystemClock().Now() < deadline) {
    if (waitpid(child, &status, WNOHANG) == child) return status == 0;
    std::this_thread::sleep_for(2ms);
  }
  kill(child, SIGKILL);
  return false;
}

Status Remove(const MountEntry& mount, bool by_force) {
  const int flags = UMOUNT_NOFOLLOW | (by_force ? MNT_FORCE | MNT_DETACH : 0);
  if (umount2(mount.mountpoint.c_str(), flags) == 0) return {};
  if (errno != EPERM) return Fail(errno);
  return RunProgram({"fusermount3", by_force ? "-uz" : "-u", "--", mount.mountpoint});
}

}  // namespace

Status Unmount(const MountEntry& mount) {
  const Status removed = Remove(mount, /*by_force=*/false);
  if (removed) return {};
  const std::string place = Show(mount.mountpoint);
  if (removed.error().code == EBUSY || removed.error().cause.contains("busy")) {
    return Fail(EBUSY, fmt::format("{0} is busy; close its files and leave its folders (`fuser -vm "
                                   "{0}` shows who has them), then try again",
                                   place));
  }
  return Fail(removed.error().Within("cannot unmount " + place));
}

bool IsDead(const MountEntry& mount) {
  Result<rpc::AdminCall> call = ConnectNow(mount);
  if (!call) return call.error().code == ECONNREFUSED && IsDisconnected(mount.mountpoint);
  // A killed daemon with a thread stuck in a notification keeps all its descriptors open. A live
  // one answers; one that was killed a moment ago closes the socket, or turns out to be stuck.
  if (call->Send(StatusRequest()) && call->Await(kProbeTime) && call->Receive()) return false;
  return IsDying(call->daemon_process()) || IsDisconnected(mount.mountpoint);
}

Status ClearDead(const MountEntry& mount) {
  // MNT_FORCE does the same for root, who may have no such folder.
  std::ofstream(fmt::format("/sys/fs/fuse/connections/{}/abort", minor(mount.device))) << "1\n";
  const Status removed = Remove(mount, /*by_force=*/true);
  if (removed) return {};
  return Fail(removed.error().Within("cannot clear the dead mount at " + Show(mount.mountpoint)));
}

}  // namespace nearfs::cli
