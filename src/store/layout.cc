#include "store/layout.h"

#include <algorithm>

namespace nearfs::store {
namespace {

constexpr uint64_t kCallersBytes = 256 * kKiB;
// RocksDB's logs, manifest and youngest tables, in the smallest store.
constexpr uint64_t kIndexOverheadBytes = 6 * kMiB;
// Stale rows wait for compaction, which holds its input and output at once.
constexpr uint64_t kIndexAmplification = 3;

}  // namespace

Layout Layout::For(uint64_t size_bytes, int journals) {
  // The upper bound is what recovery replays in a fraction of a second.
  const uint64_t all_journals = std::clamp(RoundDown(size_bytes / 64, kMiB), 2 * kMiB, 16 * kMiB);
  const uint64_t rows = (512 * kKiB) + (size_bytes / 48);
  const uint64_t index = kIndexOverheadBytes + (kIndexAmplification * rows);
  return {
      .size_bytes = size_bytes,
      .journals = journals,
      .journal_bytes = RoundDown(all_journals / journals, kBlockBytes),
      .pool = {.begin = kJournalsAddress + all_journals,
               .end = RoundDown(size_bytes - kCallersBytes - index, kBlockBytes)},
      .row_bytes = rows,
  };
}

uint64_t WriteBufferBytes(uint64_t size_bytes) {
  return std::clamp(size_bytes / 512, 256 * kKiB, 16 * kMiB);
}

}  // namespace nearfs::store
