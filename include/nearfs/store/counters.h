#pragma once

#include <atomic>
#include <cstdint>

namespace nearfs::store {

// How often the store took its less common paths. One set may serve many stores.
struct Counters {
  using Count = std::atomic<uint64_t>;

  Count flushes = 0;
  Count checkpoints = 0;
  Count inline_checkpoints = 0;  // A call found every journal full.
  Count inline_reclaims = 0;     // A call found too few free blocks.
  Count journal_wraps = 0;
  Count cross_journal_chains = 0;
  Count shared_block_appends = 0;
  Count packed_files = 0;
  Count refused_writes = 0;
  Count evicted_chunks = 0;
  Count forgotten_files = 0;
  Count unloaded_files = 0;
  Count damaged_clean_ranges = 0;
  Count damaged_dirty_ranges = 0;

  // While opening.
  Count replayed_records = 0;
  Count verified_bytes = 0;    // Data of uncommitted records.
  Count torn_records = 0;      // Dropped because their data did not check out.
  Count orphaned_records = 0;  // Dropped because their chain was broken.
  Count moved_extents = 0;     // Dirty, and outside a resized pool.
};

}  // namespace nearfs::store
