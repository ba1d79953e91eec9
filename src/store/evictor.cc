#include "store/evictor.h"

#include <algorithm>
#include <thread>

#include "nearfs/base/range_set.h"

namespace nearfs::store {
namespace {

constexpr int kHighPercent = 90;
constexpr int kLowPercent = 85;

uint64_t Headroom(const Allocator& allocator) {
  return allocator.capacity_bytes() * (100 - kHighPercent) / 100;
}

}  // namespace

bool Evictor::wanted() const {
  return allocator_.free_bytes() < Headroom(allocator_) || ledger_.RowsExceed(kHighPercent);
}

Status Evictor::Run() {
  if (ledger_.RowsExceed(kHighPercent)) NEARFS_TRY(ShrinkIndexTo(kLowPercent));
  if (allocator_.free_bytes() >= Headroom(allocator_)) return {};
  return Vacate(Headroom(allocator_) + margin_bytes());
}

Status Evictor::MakeRoom(uint64_t bytes) {
  ++counters_.inline_reclaims;
  NEARFS_TRY(Vacate(bytes + margin_bytes()));
  if (allocator_.free_bytes() >= bytes) return {};
  allocator_.StopPacking();
  const auto frozen = static_cast<uint64_t>(ledger_.total().frozen_bytes);
  if (frozen + Headroom(allocator_) > allocator_.capacity_bytes()) {
    return Fail(ENOSPC, "the cache is full of dirty data");
  }
  // The room is in the hands of other calls, which will soon record it or give it back.
  std::this_thread::yield();
  return {};
}

Status Evictor::MakeRoomInIndex() { return ledger_.RowsExceed(100) ? ShrinkIndexTo(99) : Status(); }

// Enough to be worth the two flushes that free it.
uint64_t Evictor::margin_bytes() const {
  return std::min(allocator_.capacity_bytes() * (kHighPercent - kLowPercent) / 100, 128 * kMiB);
}

Status Evictor::Vacate(uint64_t bytes) {
  while (allocator_.capacity_bytes() - allocator_.used_bytes() < bytes) {
    NEARFS_ASSIGN(const bool evicted, EvictChunk());
    if (!evicted) break;
  }
  const bool needed = allocator_.free_bytes() < bytes && allocator_.retired_bytes() > 0;
  return needed ? committer_.Reclaim() : Status();
}

// Files without bytes go first, down to one for every four chunks.
Status Evictor::ShrinkIndexTo(int percent) {
  while (ledger_.RowsExceed(percent)) {
    const bool bare_first = ledger_.bare_files().size() * 4 > ledger_.chunks().size();
    NEARFS_ASSIGN(const bool shrunk, bare_first ? ForgetFile() : EvictChunk());
    if (!shrunk) break;
  }
  return {};
}

Result<bool> Evictor::EvictChunk() {
  const std::optional<ChunkId> victim = ledger_.chunks().NextVictim();
  if (!victim) return false;
  NEARFS_TRY(recorder_.Update(victim->file, [&](File& file) {
    RangeSet clean;
    file.extents().Visit(Range::At(victim->index * kChunkBytes, kChunkBytes),
                         [&](const Extent& extent) {
                           if (!extent.dirty() && ChunkOf(extent) == victim->index) {
                             clean.Add(extent.range);
                           }
                         });
    return recorder_.Drop(file, clean.ranges());
  }));
  ++counters_.evicted_chunks;
  return true;
}

Result<bool> Evictor::ForgetFile() {
  const std::optional<ChunkId> victim = ledger_.bare_files().NextVictim();
  if (!victim) return false;
  NEARFS_TRY(recorder_.Update(victim->file, [&](File& file) {
    return file.GetStanding().forgettable ? recorder_.Append(file, {.forget = true}) : Status();
  }));
  ++counters_.forgotten_files;
  return true;
}

}  // namespace nearfs::store
