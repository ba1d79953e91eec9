#include "store/recency.h"

#include <algorithm>

#include "nearfs/base/check.h"
#include "store/layout.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kSlices = 64;
constexpr uint64_t kSliceBytes = kChunkBytes / kSlices;

// The slices whose first byte lies in `bytes`. Reads that do not overlap share none.
uint64_t SlicesOf(Range bytes) {
  uint64_t slices = 0;
  for (uint64_t at = RoundUp(bytes.begin, kSliceBytes); at < bytes.end; at += kSliceBytes) {
    slices |= uint64_t{1} << (at / kSliceBytes % kSlices);
  }
  return slices;
}

}  // namespace

void Recency::Adjust(ChunkId chunk, int64_t weight) {
  if (weight != 0) Restore(chunk, weight, weight > 0 ? ++clock_ : 0);
}

void Recency::Restore(ChunkId chunk, int64_t weight, uint64_t tick) {
  Shard& shard = ShardOf(chunk);
  const MutexLock lock(shard.mutex);
  const auto [at, added] = shard.entries.try_emplace(chunk);
  Entry& entry = at->second;
  entry.weight += static_cast<int32_t>(weight);
  entry.tick = std::max(entry.tick, tick);
  NEARFS_CHECK(entry.weight >= 0);
  if (added) ++size_;
  if (entry.weight == 0) {
    shard.entries.erase(at);
    --size_;
  }
}

void Recency::NoteRead(ChunkId chunk, Range bytes) {
  const uint64_t slices = SlicesOf(bytes);
  Shard& shard = ShardOf(chunk);
  const MutexLock lock(shard.mutex);
  const auto at = shard.entries.find(chunk);
  if (at == shard.entries.end()) return;
  Entry& entry = at->second;
  entry.tick = ++clock_;
  entry.spared = entry.spared || (entry.slices_read & slices) != 0;
  entry.slices_read |= slices;
}

void Recency::SetPinned(FileId file, bool pinned) {
  const MutexLock choosing(victims_mutex_);
  if (pinned) {
    pinned_.insert(file);
    victims_.clear();
  } else {
    pinned_.erase(file);
  }
}

std::optional<ChunkId> Recency::NextVictim() {
  const MutexLock choosing(victims_mutex_);
  while (true) {
    if (victims_.empty()) victims_ = ChooseVictims();
    if (victims_.empty()) return std::nullopt;
    const Candidate victim = victims_.back();
    victims_.pop_back();
    Shard& shard = ShardOf(victim.chunk);
    const MutexLock lock(shard.mutex);
    const auto at = shard.entries.find(victim.chunk);
    if (at != shard.entries.end() && at->second.tick == victim.tick) return victim.chunk;
  }
}

// An eighth of the weight at a time, so that sorting costs little for each victim.
std::vector<Recency::Candidate> Recency::ChooseVictims() {
  std::vector<Candidate> all;
  std::optional<Candidate> oldest_pinned;
  int64_t total = 0;
  int64_t spared = 0;
  for (Shard& shard : shards_) {
    const MutexLock lock(shard.mutex);
    for (const auto& [chunk, entry] : shard.entries) {
      const Candidate candidate{
          .tick = entry.tick, .chunk = chunk, .weight = entry.weight, .spared = entry.spared};
      if (pinned_.contains(chunk.file)) {
        oldest_pinned = std::min(oldest_pinned.value_or(candidate), candidate);
        continue;
      }
      all.push_back(candidate);
      total += entry.weight;
      if (entry.spared) spared += entry.weight;
    }
  }
  if (all.empty() && oldest_pinned) return {*oldest_pinned};
  std::ranges::sort(all);

  std::vector<Candidate> victims;
  int64_t chosen = 0;
  for (const Candidate& candidate : all) {
    if (chosen > total / 8) break;
    if (candidate.spared) {
      if (spared <= total * 2 / 3) continue;
      spared -= candidate.weight;
    }
    victims.push_back(candidate);
    chosen += candidate.weight;
  }
  std::ranges::reverse(victims);
  return victims;
}

}  // namespace nearfs::store
