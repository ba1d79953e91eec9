#pragma once

#include <absl/container/btree_map.h>

#include "cache/nodes.h"
#include "nearfs/cache_state.pb.h"

namespace nearfs::cache {

// Keeps directories' names in the store, with their children's attributes, for a mount that must
// serve them while the origin is away. They are clean data, and may be of any age.
class Listings {
 public:
  Listings(store::Store& store, Nodes& nodes, Clock& clock)
      : store_(store), nodes_(nodes), clock_(clock) {}

  // ---- From the event executor ----

  void NoteChange(FileId directory) { unsaved_.try_emplace(directory, clock_.Now()); }
  // Stores the directories that changed at least `age` ago.
  void Save(Duration age);

  // ---- From any thread ----

  // What the store has of the directory; null if nothing.
  const OfflineDirectory* Load(Node& directory);

 private:
  void Save(FileId directory);

  store::Store& store_;
  Nodes& nodes_;
  Clock& clock_;
  absl::btree_map<FileId, Instant> unsaved_;
};

}  // namespace nearfs::cache
