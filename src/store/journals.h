#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>
#include <vector>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "nearfs/store/counters.h"
#include "nearfs/store/disk.h"
#include "store/health.h"
#include "store/records.h"

namespace nearfs::store {

// No journal has room. Never leaves the store: the caller checkpoints and retries.
inline constexpr int kJournalsFull = EXFULL;

// The journals of one generation: rings of frames, each with its own lock. Thread-safe.
class Journals {
 public:
  // `checkpoint` gives their number and size. They start empty.
  Journals(Volume& volume, const Checkpoint& checkpoint, Health& health, Counters& counters);

  // Appends to the core's own journal or, if that is full, to the next that is not.
  Result<Link> Append(unsigned core, std::string_view payload);

  // Every record below these has been written.
  Positions Heads() const;
  // The same, and no record below them is chained to one above.
  Positions Cut();
  // The volume has been flushed up to here. Later frames say so. Calls must not overlap.
  void SetCommitted(const Positions& positions);
  // The index holds what lies below, so its space may be reused.
  void Trim(const Positions& positions);

  size_t size() const { return rings_.size(); }
  bool wants_checkpoint() const { return wants_checkpoint_; }

 private:
  struct alignas(64) Ring {
    Mutex appending;
    std::atomic<uint64_t> head = 0;
    std::atomic<uint64_t> tail = 0;
    std::atomic<uint64_t> committed = 0;
    uint64_t address = 0;
    uint64_t salt = 0;
  };

  Status Write(const Ring& ring, uint64_t position, std::string_view frame);

  Volume& volume_;
  Health& health_;
  Counters& counters_;
  const uint64_t ring_bytes_;
  std::vector<Ring> rings_;
  std::atomic<bool> wants_checkpoint_ = false;
  Mutex gate_;
  std::atomic<bool> gate_shut_ = false;
};

// What recovery finds in one journal above the checkpoint.
struct JournalScan {
  struct Entry {
    uint64_t end = 0;
    Record record;
  };
  std::vector<Entry> entries;  // All that check out, also beyond a gap.
  uint64_t unbroken_end = 0;   // Where the first gap starts.
  uint64_t committed = 0;      // The most that any of their frames vouches for.
};

Result<JournalScan> ScanJournal(Volume& volume, const Checkpoint& checkpoint, uint32_t journal);

}  // namespace nearfs::store
