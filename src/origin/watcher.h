#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "nearfs/base/clock.h"
#include "nearfs/base/unique_fd.h"
#include "origin/delegation_table.h"
#include "origin/tree.h"

namespace nearfs::origin {

// Has the tree look at delegated files that may have been edited directly. inotify says where to
// look. A slow sweep finds what it misses, such as stores through a mapping and edits at another
// host, and speeds up when inotify cannot keep up. Not thread-safe.
class Watcher {
 public:
  Watcher(Catalog& catalog, Tree& tree, const DelegationTable& table, Clock& clock, bool enabled);

  // Call for each file that is delegated.
  void Cover(const File& file);
  // Call a few times a second.
  void Poll();

 private:
  void Watch(FileId directory, FileId for_file);
  void ReadEvents();
  void Sweep();
  void Examine(absl::btree_set<FileId>& files, Duration longest);

  Catalog& catalog_;
  Tree& tree_;
  const DelegationTable& table_;
  Clock& clock_;
  const bool enabled_;
  UniqueFd inotify_;
  absl::flat_hash_map<int, FileId> directories_;  // By watch descriptor.
  absl::flat_hash_set<FileId> watched_;
  absl::btree_set<FileId> suspects_;
  absl::btree_set<FileId> to_examine_;
  absl::btree_set<FileId> to_sweep_;
  absl::btree_map<FileId, absl::btree_set<std::string>> changed_names_;
  FileId swept_to_{};
  bool hurry_ = true;  // In this sweep. The first covers the XLDs of an earlier run.
  bool hurry_next_ = false;
};

}  // namespace nearfs::origin
