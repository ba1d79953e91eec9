#pragma once

#include <array>
#include <atomic>
#include <compare>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "nearfs/base/ids.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/range.h"

namespace nearfs::store {

struct ChunkId {
  FileId file = kNoFile;
  uint64_t index = 0;

  friend auto operator<=>(const ChunkId&, const ChunkId&) = default;
  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const ChunkId& id) {
    return Hash::combine(std::move(hash), id.file, id.index);
  }
};

// Chooses what to evict: the least recently used, but chunks that were read again are spared as
// long as they make up no more than two thirds of the weight. A scan reads each byte once, so it
// displaces only its like. Thread-safe.
//
// There is no list to reorder on every read. Victims are chosen in batches, by sorting.
class Recency {
 public:
  // Adds to a chunk's weight, which counts as a use, or takes from it. At zero the chunk is gone.
  void Adjust(ChunkId chunk, int64_t weight);
  // The same for a chunk from before a restart. `tick` must be below the one given to StartAt.
  void Restore(ChunkId chunk, int64_t weight, uint64_t tick);
  void StartAt(uint64_t tick) { clock_ = tick; }

  void NoteRead(ChunkId chunk, Range bytes);

  // A pinned file's chunks are victims only when there are no others.
  void SetPinned(FileId file, bool pinned);

  // The victim stays until its weight is taken away.
  std::optional<ChunkId> NextVictim();

  uint64_t size() const { return size_; }

 private:
  struct Entry {
    uint64_t tick = 0;
    uint64_t slices_read = 0;  // A bit for each 64th of the chunk.
    int32_t weight = 0;
    bool spared = false;
  };
  struct alignas(64) Shard {
    Mutex mutex;
    absl::flat_hash_map<ChunkId, Entry> entries ABSL_GUARDED_BY(mutex);
  };
  struct Candidate {
    uint64_t tick = 0;
    ChunkId chunk;
    int32_t weight = 0;
    bool spared = false;

    friend auto operator<=>(const Candidate&, const Candidate&) = default;
  };

  Shard& ShardOf(ChunkId chunk) { return shards_[Raw(chunk.file) % shards_.size()]; }
  std::vector<Candidate> ChooseVictims() ABSL_EXCLUSIVE_LOCKS_REQUIRED(victims_mutex_);

  std::array<Shard, 31> shards_;
  std::atomic<uint64_t> clock_ = 0;
  std::atomic<uint64_t> size_ = 0;
  Mutex victims_mutex_;
  std::vector<Candidate> victims_ ABSL_GUARDED_BY(victims_mutex_);  // The oldest last.
  absl::flat_hash_set<FileId> pinned_ ABSL_GUARDED_BY(victims_mutex_);
};

}  // namespace nearfs::store
