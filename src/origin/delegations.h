#pragma once

#include <utility>

#include <absl/container/btree_set.h>

#include "origin/contention.h"
#include "origin/lock_table.h"
#include "origin/parking.h"
#include "origin/permits.h"
#include "origin/turns.h"
#include "origin/watcher.h"

namespace nearfs::origin {

// Gives and takes delegations: keeps the table, the stored XLDs, the locks handed over and the
// files kept for their users in step. Not thread-safe.
class Delegations {
 public:
  struct Parts {
    Catalog& catalog;
    Tree& tree;
    Parking& parking;
    DelegationTable& table;
    LockTable& locks;
    Sessions& sessions;
    Permits& permits;
    Turns& turns;
    Watcher& watcher;
    Clock& clock;
  };

  // Loads the stored XLDs.
  explicit Delegations(Parts parts);

  // Raises the peer's delegation to `level` if it is lower, and describes the file. No other holder
  // may be in the way.
  wire::Grant Grant(PeerId peer, File& file, Level level, bool whole = false);
  // Records the XLD with which a file of the peer's name log was born. Its number is the file's id.
  void Bear(PeerId peer, FileId file);
  // Tells the peer that a file is gone by its own change.
  wire::Grant Removed(PeerId peer, FileId file);
  void OnReturn(PeerId peer, const wire::Return& returned);
  // Lowers what the peer holds, whatever its number.
  void Lower(PeerId peer, FileId file, Level keep);
  // Takes an XLD without asking. Its holder is fenced, and may resume if the file stays as it is.
  void Revoke(FileId file, bool resumable);
  // Ends all that rests on the peer's lease.
  void EndLease(Session& session);

  // Whether the peer grants the file's locks of this type by itself.
  bool LocksDelegated(PeerId peer, FileId file, LockType type);
  // How long the peer should change the file synchronously; zero if it may have the XLD.
  Duration SynchronousFor(PeerId peer, FileId file) const;
  // Call when `peer` asks for something that will recall the file's XLD, if there is one.
  void NoteDemand(PeerId peer, FileId file);
  Contention& contention() { return contention_; }
  uint64_t DirectoryXldsOf(PeerId peer) { return directory_xlds_[peer].size(); }

  // A site that holds a delegation may have the file open without saying so.
  void SetOpen(PeerId peer, FileId file, bool open);
  void CloseAll(PeerId peer);
  bool OpenAt(PeerId peer, FileId file) const { return openers_.contains({file, peer}); }
  bool OpenElsewhere(PeerId peer, FileId file) const;
  // Whether a file that loses its last known name by the peer's change must be kept.
  bool MustPark(PeerId peer, FileId file, bool closed_there, bool has_other_links) const;
  // Removes the parked files that nobody uses any more.
  void Reap();

 private:
  void OnEdit(FileId file);
  void NoteXld(PeerId peer, FileId file, const state::File& record);
  void Reap(FileId file);

  Parts parts_;
  Contention contention_;
  absl::btree_set<std::pair<FileId, PeerId>> openers_;
  absl::btree_map<PeerId, absl::btree_set<FileId>> directory_xlds_;  // For reports.
};

}  // namespace nearfs::origin
