#pragma once

#include <string>

#include <absl/container/btree_set.h>

#include "origin/catalog.h"
#include "origin/tree.h"

namespace nearfs::origin {

// Keeps files in the hidden folder, under their ids, from the loss of their last name until their
// last close. The folder exists only while it is needed. Not thread-safe.
class Parking {
 public:
  Parking(Catalog& catalog, Tree& tree);

  // Gives the file `name` in `directory` a durable name in the hidden folder, by moving or linking
  // it. Doing so twice does no harm. Fails, for one, across file systems.
  Status Shelter(FileId id, const RealFile& directory, const std::string& name, bool move);
  // If the file has such a name, marks it as parked.
  void Record(FileId id);
  // Removes the hidden name, and with it the file unless it has another.
  void Release(FileId id);

  const absl::btree_set<FileId>& files() const { return files_; }

 private:
  template <typename Action>
  void WithoutTrace(const Action& change_root);

  Catalog& catalog_;
  Tree& tree_;
  absl::btree_set<FileId> files_;
};

}  // namespace nearfs::origin
