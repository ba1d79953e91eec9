#include "store/allocator.h"

#include <algorithm>
#include <tuple>

#include "nearfs/base/check.h"
#include "store/layout.h"

namespace nearfs::store {
namespace {

// The first write to a part of the volume makes its flush wait for the local filesystem's own
// journal. Small writes, which are often flushed one by one, get a runway that has paid for that.
constexpr uint64_t kSmallWriteBytes = 32 * kKiB;
constexpr uint64_t kRunwayBytes = 1 * kMiB;

// How many runs to look at for one that takes a write in one piece.
constexpr int kRunsToTry = 32;

}  // namespace

Allocator::Allocator(Volume& volume, Range pool, int regions, const std::vector<Range>& used,
                     std::function<void(Range)> on_free)
    : volume_(volume),
      pool_(pool),
      region_bytes_(RoundUp((pool.size() / regions) + 1, kBlockBytes)),
      on_free_(std::move(on_free)),
      regions_(regions) {
  uint64_t next = pool.begin;
  for (const Range range : used) {
    Free({.begin = next, .end = range.begin});
    next = range.end;
  }
  Free({.begin = next, .end = pool.end});
}

template <typename Visit>
void Allocator::ForEachPart(Range range, Visit visit) {
  while (!range.empty()) {
    NEARFS_CHECK(pool_.begin <= range.begin && range.end <= pool_.end);
    const uint64_t index = (range.begin - pool_.begin) / region_bytes_;
    const uint64_t end = std::min(range.end, pool_.begin + ((index + 1) * region_bytes_));
    visit(regions_[index], Range{.begin = range.begin, .end = end});
    range.begin = end;
  }
}

Result<std::vector<Range>> Allocator::TakeBlocks(unsigned core, uint64_t bytes) {
  if (!Reserve(bytes)) return Fail(kPoolFull);
  std::vector<Range> runs;
  for (uint64_t index = core; bytes > 0; ++index) {
    Region& region = regions_[index % regions_.size()];
    const MutexLock lock(region.mutex);
    while (bytes > 0 && !region.runs.empty()) {
      runs.push_back(TakeRun(region, bytes));
      bytes -= runs.back().size();
    }
  }
  return runs;
}

Result<Range> Allocator::TakeSectors(unsigned core, uint64_t bytes) {
  Region& region = regions_[core % regions_.size()];
  {
    const MutexLock lock(region.mutex);
    if (region.packing.size() >= bytes) {
      region.packing.begin += bytes;
      return Range::At(region.packing.begin - bytes, bytes);
    }
  }
  NEARFS_ASSIGN(const std::vector<Range> block, TakeBlocks(core, kBlockBytes));
  Range rest{.begin = block[0].begin + bytes, .end = block[0].end};
  {
    const MutexLock lock(region.mutex);
    if (rest.size() > region.packing.size()) std::swap(rest, region.packing);
  }
  Free(rest);
  return Range::At(block[0].begin, bytes);
}

void Allocator::StopPacking() {
  for (Region& region : regions_) {
    Range rest;
    {
      const MutexLock lock(region.mutex);
      std::swap(rest, region.packing);
    }
    Free(rest);
  }
}

void Allocator::Free(Range range) {
  ForEachPart(range, [this](Region& region, Range part) {
    const MutexLock lock(region.mutex);
    FreeIn(region, part);
  });
}

void Allocator::Retire(Range range) {
  ForEachPart(range, [this](Region& region, Range part) {
    const MutexLock lock(region.mutex);
    region.retired.emplace_back(epoch_, part);
    retired_bytes_ += part.size();
  });
}

void Allocator::FreeRetired(uint64_t through_epoch) {
  for (Region& region : regions_) {
    const MutexLock lock(region.mutex);
    while (!region.retired.empty() && region.retired.front().first <= through_epoch) {
      const Range range = region.retired.front().second;
      region.retired.pop_front();
      FreeIn(region, range);
      retired_bytes_ -= range.size();
    }
  }
}

uint64_t Allocator::used_bytes() const {
  return capacity_bytes() - std::min(capacity_bytes(), free_bytes() + retired_bytes());
}

bool Allocator::Reserve(uint64_t bytes) {
  uint64_t available = free_bytes_;
  while (available >= bytes) {
    if (free_bytes_.compare_exchange_weak(available, available - bytes)) return true;
  }
  return false;
}

// Low addresses go first, so that the volume grows only as far as it must.
Range Allocator::TakeRun(Region& region, uint64_t most) {
  auto chosen = region.runs.begin();
  auto at = chosen;
  for (int tried = 0; tried < kRunsToTry && at != region.runs.end(); ++tried, ++at) {
    if (at->first - at->second < most) continue;
    chosen = at;
    break;
  }
  const Range run{.begin = chosen->second, .end = chosen->first};
  const Range taken = run.Intersect(Range::At(run.begin, most));
  if (taken == run) {
    region.runs.erase(chosen);
  } else {
    chosen->second = taken.end;
  }

  if (most <= kSmallWriteBytes) ExtendRunway(region, run, taken);
  return taken;
}

// Large writes use up a runway too, and gain nothing from it. So each is at most twice what small
// writes took since the last, or else a mix of both would zero most of the pool before writing it.
void Allocator::ExtendRunway(Region& region, Range run, Range taken) {
  if (taken.end > region.provisioned_end) {
    const uint64_t earned = region.provisioned_end == 0 ? kRunwayBytes : 2 * region.small_bytes;
    const Range runway =
        run.Intersect(Range::At(run.begin, std::clamp(earned, taken.size(), kRunwayBytes)));
    // Under the lock, so that nobody is given these blocks while they are being zeroed. If the
    // disk is full, the write itself will say so.
    std::ignore = volume_.Provision(runway);
    region.provisioned_end = runway.end;
    region.small_bytes = 0;
  }
  region.small_bytes += taken.size();
}

void Allocator::FreeIn(Region& region, Range range) {
  while (!range.empty()) {
    Range part{.begin = range.begin, .end = RoundDown(range.end, kBlockBytes)};
    if (part.begin % kBlockBytes == 0 && !part.empty()) {
      AddRun(region, part);
    } else {
      const Range block = Widen(Range::At(range.begin, 1), kBlockBytes);
      part = range.Intersect(block);
      if ((region.crumbs[block.begin] += part.size()) == kBlockBytes) {
        region.crumbs.erase(block.begin);
        AddRun(region, block);
      }
    }
    range.begin = part.end;
  }
}

void Allocator::AddRun(Region& region, Range run) {
  if (on_free_) on_free_(run);
  const uint64_t bytes = run.size();
  if (auto before = region.runs.extract(run.begin)) run.begin = before.mapped();
  const auto after = region.runs.upper_bound(run.begin);
  NEARFS_CHECK(after == region.runs.end() || after->second >= run.end);  // Else freed twice.
  if (after != region.runs.end() && after->second == run.end) {
    after->second = run.begin;
  } else {
    region.runs.emplace_hint(after, run.end, run.begin);
  }
  free_bytes_ += bytes;
}

}  // namespace nearfs::store
