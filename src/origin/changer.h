#pragma once

#include <optional>

#include "origin/catalog.h"
#include "origin/flusher.h"
#include "origin/parking.h"
#include "origin/tree.h"

namespace nearfs::origin {

// Makes synchronous changes, each exactly once whenever the origin crashes. Not thread-safe.
//
// The export and the catalog cannot commit together. So the intent is made durable, then the export
// is changed and flushed, and then the catalog follows and drops the intent in one write. At most
// one intent is open, and it says which real file each name holds, so it can always be redone.
class Changer {
 public:
  Changer(Catalog& catalog, Tree& tree, Parking& parking)
      : catalog_(catalog), tree_(tree), parking_(parking) {}

  // On success the request's outcome is in the catalog.
  Status Apply(const state::Intent& intent);

  // Finishes the intent that a crash left open. Must come before any other look at the export.
  Status Recover();

  struct Manner {
    Flusher& flusher;
    bool redo = false;
    // For a name log. Its sender holds every XLD, and knows the versions without being told.
    bool under_xlds = false;
  };
  // Changes the export and the catalog, for a caller that has made the intent durable. It must run
  // the flusher before it stores the catalog.
  Status Perform(const state::Intent& intent, const Manner& manner);

 private:
  Status Finish(const state::Intent& intent, bool redo);
  Status ChangeNames(const state::Intent& intent, const Manner& manner);
  Status ChangeFile(const state::Intent& intent, const Manner& manner);

  Status Create(const state::Intent& intent, const RealFile& directory, const Manner& manner);
  Status Link(const state::Intent& intent, const RealFile& directory);
  Status Remove(const state::Intent& intent, const RealFile& directory);
  Status Rename(const state::Intent& intent, const RealFile& from, const RealFile& to);
  Status Exchange(const state::Intent& intent, const RealFile& from, const RealFile& to);
  bool Holds(const RealFile& directory, const wire::Name& name, FileId id);
  bool Park(const state::Intent& intent, const RealFile& directory, const wire::Name& name);

  void RecordNames(const state::Intent& intent);
  void Stamp(FileId id, Timestamp time, bool content, const Manner& manner);

  Catalog& catalog_;
  Tree& tree_;
  Parking& parking_;
};

}  // namespace nearfs::origin
