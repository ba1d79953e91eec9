#include "cli/places.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <cstdlib>

#include <fmt/format.h>

namespace nearfs::cli {
namespace {

// Not under /var/cache or ~/.cache, which people and programs empty: a cache folder holds the only
// copy of what has not been written back.
Result<Path> Home(std::string_view flag) {
  if (geteuid() == 0) return "/var/lib/nearfs";
  const char* const state = secure_getenv("XDG_STATE_HOME");
  if (state != nullptr && state[0] == '/') return Path(state) / "nearfs";
  const char* const home = secure_getenv("HOME");
  if (home != nullptr && home[0] == '/') return Path(home) / ".local/state/nearfs";
  return Fail(ENOENT, fmt::format("HOME is not set; name a folder with {}", flag));
}

Result<Path> Choose(const std::string& given, std::string_view flag, const Path& under_home) {
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  if (!given.empty()) return mounts.Resolve(given);
  NEARFS_ASSIGN(const Path home, Home(flag));
  return mounts.Resolve(home / under_home);
}

bool MakePrivate(const Path& folder) {
  mkdir(folder.c_str(), 0700);
  struct stat found{};
  return lstat(folder.c_str(), &found) == 0 && S_ISDIR(found.st_mode) &&
         found.st_uid == geteuid() && (found.st_mode & 077) == 0;
}

}  // namespace

Result<Path> StateFolder(const std::string& given) { return Choose(given, "--state", "origin"); }

Result<Path> CacheFolder(const std::string& given, const rpc::Address& origin) {
  return Choose(given, "--cache", fmt::format("caches/{}_{}", origin.host, origin.port));
}

Result<std::string> ParseExportPath(std::string_view text) {
  Path path = Path(text).lexically_normal();
  if (path.is_absolute()) return Fail(EINVAL, "must be relative to the export");
  if (!path.has_filename()) path = path.parent_path();
  if (text != "." && (path.empty() || path == ".")) {
    return Fail(EINVAL, "must name something in the export, or be . for all of it");
  }
  if (*path.begin() == "..") return Fail(EINVAL, "must not lead out of the export");
  return path.native();
}

std::vector<Path> SocketsOf(const MountEntry& mount) {
  // These follow from the mount alone, and not from the environment, so that root finds them too.
  const std::string name = fmt::format("{}-{}.sock", major(mount.device), minor(mount.device));
  const Path runtime =
      mount.owner == 0 ? "/run/nearfs" : fmt::format("/run/user/{}/nearfs", mount.owner);
  return {runtime / name, Path(fmt::format("/tmp/nearfs-{}", mount.owner)) / name};
}

Result<Path> PrepareSocketOf(const MountEntry& mount) {
  const std::vector<Path> sockets = SocketsOf(mount);
  for (const Path& socket : sockets) {
    if (MakePrivate(socket.parent_path())) return socket;
  }
  return Fail(EACCES, fmt::format("there is no place for the daemon's socket; make {} a folder "
                                  "that only this user can use",
                                  Show(sockets.back().parent_path())));
}

}  // namespace nearfs::cli
