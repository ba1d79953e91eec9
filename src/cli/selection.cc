#include "cli/selection.h"

#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <optional>

#include <absl/container/flat_hash_set.h>

namespace nearfs::cli {
namespace {

constexpr size_t kIdsPerRequest = 4096;

class Walker {
 public:
  Status AddTop(const std::string& given) {
    std::error_code error;
    const Path path = std::filesystem::canonical(given, error);
    struct stat info{};
    if (error || stat(path.c_str(), &info) != 0)
      return Unreadable(given, error ? error.value() : errno);
    NEARFS_ASSIGN(const Location location, Locate(path));
    if (device_.value_or(info.st_dev) != info.st_dev) {
      return Fail(EXDEV, Show(given) + " is on another mount; name one mount at a time");
    }
    device_ = info.st_dev;
    selection_.mount = location.mount;
    for (Path above = path; above != location.mount.mountpoint && above.has_relative_path();) {
      above = above.parent_path();
      if (stat(above.c_str(), &info) != 0) return Unreadable(above, errno);
      selection_.ancestors.push_back(FileId{info.st_ino});
    }
    return Add(path);
  }

  Selection Take() { return std::move(selection_); }

 private:
  static Status Unreadable(const Path& path, int code) {
    return Fail(code, "cannot read " + Show(path) + ": " + Error{.code = code}.Message() +
                          "; name what exists and what this user can read");
  }

  Status Add(const Path& path) {
    struct stat info{};
    if (lstat(path.c_str(), &info) != 0)
      return errno == ENOENT ? Status() : Unreadable(path, errno);
    const bool wanted = S_ISREG(info.st_mode) || S_ISDIR(info.st_mode);
    if (!wanted || info.st_dev != device_ || !seen_.insert(info.st_ino).second) return {};
    selection_.ids.push_back(FileId{info.st_ino});
    if (S_ISREG(info.st_mode)) {
      selection_.regular_files.push_back(path);
      selection_.bytes += info.st_size;
      selection_.stored_bytes += std::min<uint64_t>(info.st_size, info.st_blocks * 512);
      return {};
    }
    std::error_code error;
    for (std::filesystem::directory_iterator at(path, error), end; !error && at != end;
         at.increment(error)) {
      NEARFS_TRY(Add(at->path()));
    }
    return error && error.value() != ENOENT ? Unreadable(path, error.value()) : Status();
  }

  Selection selection_;
  std::optional<dev_t> device_;
  absl::flat_hash_set<ino_t> seen_;
};

}  // namespace

Result<Selection> Select(const std::vector<std::string>& paths) {
  Walker walker;
  for (const std::string& path : paths) NEARFS_TRY(walker.AddTop(path));
  return walker.Take();
}

Status SetPins(const Selection& selection, bool pin) {
  std::vector<FileId> ids = selection.ids;
  if (pin) ids.insert(ids.end(), selection.ancestors.begin(), selection.ancestors.end());
  for (size_t at = 0; at < ids.size();) {
    admin::Request request;
    admin::Request::Files& files = pin ? *request.mutable_pin() : *request.mutable_evict();
    for (const size_t end = std::min(at + kIdsPerRequest, ids.size()); at < end; ++at) {
      files.add_files(Raw(ids[at]));
    }
    NEARFS_TRY(AskMount(selection.mount, request));
  }
  return {};
}

}  // namespace nearfs::cli
