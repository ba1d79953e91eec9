#pragma once

#include "nearfs/base/result.h"
#include "nearfs/store/counters.h"
#include "store/folder.h"

namespace nearfs::store {

// What recovery knows about a place in a journal.
struct Evidence {
  bool committed = false;  // A seal, a later frame or the checkpoint says that it was flushed.
  bool readable = false;   // A frame checks out there.
  bool chained = false;    // Its predecessor on each file is kept, or lies below the checkpoint.
  bool data_ok = false;    // The data that it points at passes its checksums.
};

enum class Verdict {
  kKeep,
  kTorn,      // Power was lost while it, or its data, was being written. Dropped.
  kOrphaned,  // It builds on a record that was dropped, and is dropped too.
  kDamaged,   // No crash explains it: something that was promised is gone.
};

// The decision table. For a committed record `data_ok` does not matter: its blocks may have been
// reused since, and every read checks them anyway.
Verdict Judge(Evidence evidence);

enum class OnDamage { kStop, kDropRecords };

// Replays the journals into the index, and leaves the folder in a new generation that has none.
// Returns whether they were damaged; with kStop nothing has then been changed.
Result<bool> Recover(Folder& folder, OnDamage on_damage, Counters& counters);

}  // namespace nearfs::store
