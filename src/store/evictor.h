#pragma once

#include <cstdint>

#include "nearfs/base/result.h"
#include "store/allocator.h"
#include "store/committer.h"
#include "store/ledger.h"
#include "store/recorder.h"

namespace nearfs::store {

// Keeps room in the pool and in the index by dropping what is clean. Thread-safe. Callers must hold
// no file's lock.
class Evictor {
 public:
  Evictor(Recorder& recorder, Ledger& ledger, Allocator& allocator, Committer& committer,
          Counters& counters)
      : recorder_(recorder),
        ledger_(ledger),
        allocator_(allocator),
        committer_(committer),
        counters_(counters) {}

  // Once the pool or the index is 90% full, Run brings it down by a margin.
  bool wanted() const;
  Status Run();

  // For a call that got kPoolFull: after this it is worth trying again.
  Status MakeRoom(uint64_t bytes);
  // Does nothing unless the index is full.
  Status MakeRoomInIndex();

 private:
  uint64_t margin_bytes() const;
  // Evicts until `bytes` are unused, or nothing is clean. Then makes them free.
  Status Vacate(uint64_t bytes);
  Status ShrinkIndexTo(int percent);
  // Both return false if there was nothing to take.
  Result<bool> EvictChunk();
  Result<bool> ForgetFile();

  Recorder& recorder_;
  Ledger& ledger_;
  Allocator& allocator_;
  Committer& committer_;
  Counters& counters_;
};

}  // namespace nearfs::store
