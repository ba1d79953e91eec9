#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "nearfs/base/executor.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/store/counters.h"
#include "nearfs/store/disk.h"
#include "nearfs/store/store.h"

namespace nearfs::store {

inline constexpr uint64_t kMinSizeBytes = 32 * kMiB;
inline constexpr int kMaxJournals = 64;

// Whatever is given by pointer must outlive the store.
struct Options {
  // The store's own folder. Created if it is missing; its parent must exist.
  std::string path;
  // Bounds the whole folder, with 256 KiB left over for the caller's files. Zero keeps the size
  // that the store had; a new one takes a quarter of the free space, up to 100 GiB.
  uint64_t size_bytes = 0;
  // Zero is one for each core, up to kMaxJournals.
  int journals = 0;
  // About how much memory the maps of idle files may take.
  uint64_t working_set_bytes = 48 * kMiB;

  // The real disk unless given.
  Disk* disk = nullptr;
  // Runs checkpoints, eviction and early write-out; the store's own threads unless given. No call
  // depends on a task being run, and a task that runs after the store is gone does nothing.
  Executor* background = nullptr;
  // Which core the caller is on; the kernel's answer unless given. Any number will do.
  std::function<unsigned()> current_core;
  Counters* counters = nullptr;
};

// Creates the store, or recovers it. Size and journals may differ from last time. Destroying the
// store writes nothing: without CommitAll first, it is the same as the process being killed.
//
// EINVAL for options out of range, EBUSY if the store is open, ENOSPC if its dirty data does not
// fit the new size, EUCLEAN if it is damaged and needs Check with `repair`.
Result<std::unique_ptr<Store>> Open(const Options& options);

struct CheckReport {
  struct Damage {
    FileId file = kNoFile;
    Range range;
    bool dirty = false;  // The only copy. Clean bytes can be fetched again.
  };

  uint64_t files = 0;
  uint64_t clean_bytes = 0;
  uint64_t dirty_bytes = 0;
  std::vector<Damage> damage;
  // Committed journal records are unreadable. Without `repair`, nothing else was checked.
  bool journal_damaged = false;
  // Damaged clean bytes were dropped, as were the changes that depend on unreadable records.
  bool repaired = false;

  bool sound() const { return damage.empty() && !journal_damaged; }
};

// Recovers a store that is not open, as Open would, and verifies every byte in it. The report
// describes it as it was found. Damaged dirty bytes stay, and give EIO until they are overwritten.
// ENOENT if there is no store at `path`.
Result<CheckReport> Check(const std::string& path, bool repair, Disk* disk = nullptr);

}  // namespace nearfs::store
