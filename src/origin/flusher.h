#pragma once

#include <absl/container/btree_map.h>

#include "nearfs/base/ids.h"
#include "origin/real_file.h"

namespace nearfs::origin {

// Gathers changed files and directories, and makes them durable with few device flushes. For one
// thread at a time.
class Flusher {
 public:
  // Only regular files and directories. Others are made durable with their names.
  void Add(FileId id, const RealFile& file);
  void Add(FileId id, UniqueFd fd, uint64_t device);
  // For a later change to one of those others, which cannot be opened to be flushed.
  void AddFileSystemOf(FileId id, const RealFile& directory);
  // The descriptor under which a file was added, or -1.
  int Find(FileId id) const;
  size_t size() const { return files_.size(); }

  // Flushes and closes all that has been added. Returns the first failure.
  Status Run();
  const absl::btree_map<FileId, Status>& outcomes() const { return outcomes_; }

 private:
  struct Open {
    UniqueFd fd;
    uint64_t device = 0;
    bool whole_file_system = false;
  };

  bool FlushAtOnce() const;

  absl::btree_map<FileId, Open> files_;
  absl::btree_map<FileId, Status> outcomes_;
};

}  // namespace nearfs::origin
