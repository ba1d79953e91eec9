#include <sys/stat.h>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/drain.h"

namespace nearfs::cli {
namespace {

struct FlushArguments {
  std::string path;
};

struct Target {
  MountEntry mount;
  FileId file = kRootId;
};

Result<Target> FindTarget(const std::string& path) {
  NEARFS_ASSIGN(const Location location, Locate(path));
  // With no stat, which could wait for the origin.
  if (location.path == location.mount.mountpoint) return Target{.mount = location.mount};

  struct stat found{};
  if (stat(path.c_str(), &found) != 0) {
    const Error error{.code = errno};
    return Fail(error.code, "cannot flush " + Show(path) + ": " + error.Message() +
                                "; name the mountpoint to flush everything");
  }
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  const std::optional<MountEntry> mount = mounts.WithDevice(found.st_dev);
  if (!mount) return Fail(EXDEV, Show(path) + " leads out of the mount; name a file within it");
  return Target{.mount = *mount, .file = FileId{found.st_ino}};
}

Status RunFlush(const FlushArguments& arguments) {
  NEARFS_ASSIGN(const Target target, FindTarget(arguments.path));
  const Result<admin::Response> flushed =
      AskMountThroughOutage(target.mount, FlushRequest(target.file));
  if (!flushed) return Fail(flushed.error().Within("cannot flush " + Show(arguments.path)));
  return {};
}

}  // namespace

void AddFlush(Command& nearfs) {
  Command command = nearfs.Add("flush", "Wait until what has been written is safe at the origin");
  FlushArguments& arguments = command.Runs(RunFlush);
  command.Argument("PATH", Text(arguments.path), "A file, or a directory for its whole mount");
  command.Examples({"nearfs flush /mnt/projects", "nearfs flush /mnt/projects/report.pdf"});
}

}  // namespace nearfs::cli
