#include "cli/daemon_folder.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <chrono>
#include <thread>

#include "cli/places.h"

namespace nearfs::cli {
namespace {

using namespace std::chrono_literals;

constexpr int kLockTries = 50;
constexpr auto kLockPause = 20ms;

Status SyncFolder(const Path& path) {
  const UniqueFd folder(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!folder.valid() || fsync(folder.get()) != 0) return FailErrno("cannot sync " + Show(path));
  return {};
}

}  // namespace

Result<std::unique_ptr<DaemonFolder>> DaemonFolder::Lock(const Path& path) {
  std::unique_ptr<DaemonFolder> folder(new DaemonFolder(path));
  for (int tries = 1;; ++tries) {
    NEARFS_TRY(folder->MakeFolder(path, /*own_content=*/false));
    const Status locked = folder->TryLock();
    if (locked) return folder;
    if (locked.error().code != EBUSY || tries == kLockTries) return Fail(locked.error());
    std::this_thread::sleep_for(kLockPause);
  }
}

DaemonFolder::~DaemonFolder() {
  for (; !made_.empty(); made_.pop_back()) {
    const Made& made = made_.back();
    std::error_code ignored;
    if (made.with_content) std::filesystem::remove_all(made.path, ignored);
    std::filesystem::remove(made.path, ignored);
  }
}

Result<Path> DaemonFolder::Subfolder(std::string_view name) {
  Path path = path_ / name;
  NEARFS_TRY(MakeFolder(path, /*own_content=*/true));
  return path;
}

Status DaemonFolder::MakeFolder(const Path& path, bool own_content) {
  if (access(path.c_str(), F_OK) == 0) return {};
  if (errno == ENOENT) NEARFS_TRY(MakeFolder(path.parent_path(), /*own_content=*/false));
  if (mkdir(path.c_str(), 0700) != 0) {
    if (errno == EEXIST) return {};
    return FailErrno("cannot make " + Show(path));
  }
  made_.push_back({.path = path, .with_content = own_content});
  return SyncFolder(path.parent_path());
}

Status DaemonFolder::TryLock() {
  const Path path = path_ / kLockName;
  const bool existed = access(path.c_str(), F_OK) == 0;
  UniqueFd file(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  if (!file.valid()) return FailErrno("cannot write in " + Show(path_));
  if (flock(file.get(), LOCK_EX | LOCK_NB) != 0) {
    return errno == EWOULDBLOCK ? Fail(EBUSY) : FailErrno("cannot lock " + Show(path));
  }
  // A holder whose start failed may have removed the file since we opened it.
  struct stat locked{};
  if (fstat(file.get(), &locked) != 0 || locked.st_nlink == 0) return Fail(EBUSY);

  if (!existed) made_.push_back({.path = path});
  lock_ = std::move(file);
  return {};
}

}  // namespace nearfs::cli
