#include "origin/flusher.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include <algorithm>
#include <utility>

namespace nearfs::origin {
namespace {

// syncfs also waits for what others have written, so it pays only for many files.
constexpr size_t kMany = 16;

// Elsewhere, as on FUSE, syncfs may do nothing.
bool SyncfsIsThorough(int fd) {
  struct statfs info{};
  return fstatfs(fd, &info) == 0 &&
         (info.f_type == EXT4_SUPER_MAGIC || info.f_type == XFS_SUPER_MAGIC ||
          info.f_type == BTRFS_SUPER_MAGIC);
}

}  // namespace

void Flusher::Add(FileId id, const RealFile& file) {
  const Attributes& attributes = file.attributes();
  if (files_.contains(id) || !(attributes.is_regular() || attributes.is_directory())) return;
  if (Result<UniqueFd> fd = file.Open(O_RDONLY)) {
    Add(id, *std::move(fd), file.device());
  } else {
    outcomes_[id] = Fail(fd.error());
  }
}

void Flusher::Add(FileId id, UniqueFd fd, uint64_t device) {
  files_[id] = {.fd = std::move(fd), .device = device};
}

void Flusher::AddFileSystemOf(FileId id, const RealFile& directory) {
  Add(id, directory);
  if (const auto added = files_.find(id); added != files_.end())
    added->second.whole_file_system = true;
}

int Flusher::Find(FileId id) const {
  const auto found = files_.find(id);
  return found == files_.end() ? -1 : found->second.fd.get();
}

Status Flusher::Run() {
  const bool all = FlushAtOnce();
  for (const auto& [id, file] : std::exchange(files_, {})) {
    if (!all && file.whole_file_system && syncfs(file.fd.get()) != 0)
      outcomes_[id] = FailErrno("syncfs");
    outcomes_.try_emplace(id, all ? Status() : CheckCall(fsync(file.fd.get()), "fsync"));
  }
  for (const auto& [id, outcome] : outcomes_) NEARFS_TRY(Status(outcome));
  return {};
}

// After a failure, fsync tells which files it concerns.
bool Flusher::FlushAtOnce() const {
  if (files_.size() < kMany) return false;
  const Open& first = files_.begin()->second;
  return std::all_of(files_.begin(), files_.end(),
                     [&](const auto& item) { return item.second.device == first.device; }) &&
         SyncfsIsThorough(first.fd.get()) && syncfs(first.fd.get()) == 0;
}

}  // namespace nearfs::origin
