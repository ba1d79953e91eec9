#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "cache/node.h"
#include "nearfs/base/mutex.h"
#include "nearfs/cache_state.pb.h"
#include "nearfs/report.pb.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

// Files whose changes could not go to the origin. They stay in the store, dirty and under the keys
// that they had, until they are discarded. Thread-safe.
class Salvage {
 public:
  Salvage(store::Store& store, Clock& clock) : store_(store), clock_(clock) {}

  // Call for each salvaged file that the store holds.
  Status Load(FileId key);
  // Takes all that the store has of the node, which then needs another key.
  Status Keep(const Node& node, const std::string& path, const Error& cause);

  Result<report::SalvageList> List();
  Result<report::SalvageList> Export(int folder_fd);
  // Returns what it has dropped.
  Result<report::SalvageList> Discard();

  uint64_t files() const { return files_; }
  uint64_t dirty_bytes() const { return dirty_bytes_; }

 private:
  std::vector<FileId> Ids();
  Result<report::SalvageList::Item> Describe(FileId id, state::File& label);

  store::Store& store_;
  Clock& clock_;
  Mutex use_;  // Held while items are read or dropped, which may take long.
  Mutex mutex_;
  std::vector<FileId> ids_ ABSL_GUARDED_BY(mutex_);
  std::atomic<uint64_t> files_ = 0;
  std::atomic<uint64_t> dirty_bytes_ = 0;
};

}  // namespace nearfs::cache
