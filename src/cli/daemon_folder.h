#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "cli/mount_table.h"
#include "nearfs/base/result.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::cli {

// A state folder or a cache folder, locked against other processes for as long as this lives.
// What it made and was not told to keep is removed with it, so a failed start changes nothing.
class DaemonFolder {
 public:
  // Makes the folder and its parents if they are missing. EBUSY if it stays locked for a second,
  // which gives a daemon that was just killed time to end.
  static Result<std::unique_ptr<DaemonFolder>> Lock(const Path& path);
  ~DaemonFolder();

  const Path& path() const { return path_; }
  int lock_fd() const { return lock_.get(); }

  // A folder within, made with mode 0700 if it is missing.
  Result<Path> Subfolder(std::string_view name);

  // Keeps all that has been made so far.
  void Keep() { made_.clear(); }

 private:
  struct Made {
    Path path;
    bool with_content = false;  // Else a folder is removed only if it is empty.
  };

  explicit DaemonFolder(Path path) : path_(std::move(path)) {}

  Status MakeFolder(const Path& path, bool own_content);
  Status TryLock();

  const Path path_;
  UniqueFd lock_;
  std::vector<Made> made_;
};

}  // namespace nearfs::cli
