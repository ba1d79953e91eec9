#include "store/survey.h"

#include <algorithm>
#include <string>
#include <utility>

#include "store/allocator.h"
#include "store/pool.h"

namespace nearfs::store {
namespace {

// Extents of one file may share a block, so their footprints are merged first.
void AddFootprints(const File& file, std::vector<Range>& all) {
  std::vector<Range> footprints;
  file.extents().Visit(kWholeFile, [&](const Extent& extent) {
    if (extent.in_pool()) footprints.push_back(extent.Footprint());
  });
  std::ranges::sort(footprints, {}, &Range::begin);
  RangeSet merged;
  for (const Range footprint : footprints) merged.Add(footprint);
  all.insert(all.end(), merged.ranges().begin(), merged.ranges().end());
}

bool Overlaps(const RangeSet& set, Range range) {
  const auto first = std::ranges::upper_bound(set.ranges(), range.begin, {}, &Range::end);
  return first != set.ranges().end() && first->Overlaps(range);
}

std::vector<Extent> Select(const File& file, absl::FunctionRef<bool(const Extent&)> wanted) {
  std::vector<Extent> selected;
  file.extents().Visit(kWholeFile, [&](const Extent& extent) {
    if (extent.in_pool() && wanted(extent)) selected.push_back(extent);
  });
  return selected;
}

Status DropClean(Folder& folder, absl::FunctionRef<bool(const Extent&)> wanted) {
  return folder.EditFiles([&](File& file) {
    for (const Extent& extent : Select(file, wanted)) {
      if (!extent.dirty()) file.extents().Drop(extent.range);
    }
    return Status();
  });
}

Status Move(File& file, const Extent& extent, Volume& volume, Pool& pool) {
  std::string bytes(extent.range.size(), '\0');
  const std::vector<Range> damaged = ReadExtent(volume, file.id(), extent, extent.range, bytes);
  RangeSet sound(extent.range);
  for (const Range range : damaged) {
    sound.Remove(range);
    file.extents().Edit(range, [](Extent& lost) { lost.Lose(); });
  }
  for (const Range range : sound.ranges()) {
    const auto data =
        std::string_view(bytes).substr(range.begin - extent.range.begin, range.size());
    Result<Pool::Placement> placed =
        pool.Place({.file = file.id(), .offset = range.begin, .data = data});
    if (!placed && placed.error().code == kPoolFull) {
      return Fail(ENOSPC, "the cache has no room to move its dirty data; give it a larger size");
    }
    NEARFS_TRY(placed);
    for (Extent& copy : placed->extents) {
      copy.stamp = extent.stamp;
      copy.since = extent.since;
      copy.ddr = extent.ddr;
      file.extents().Put(std::move(copy));
    }
  }
  return {};
}

}  // namespace

Result<Survey> Survey::Take(const Folder& folder, const Layout& layout) {
  Survey survey{.ledger = std::make_unique<Ledger>(layout, folder.checkpoint.generation)};
  std::vector<Range> footprints;
  NEARFS_TRY(folder.index.ForEachFile([&](File& file) {
    survey.ledger->Restore(file);
    AddFootprints(file, footprints);
    return Status();
  }));
  std::ranges::sort(footprints, {}, &Range::begin);

  uint64_t claimed_end = 0;
  for (const Range footprint : footprints) {
    survey.misplaced.Add(
        footprint.Intersect({.begin = 0, .end = std::max(claimed_end, layout.pool.begin)}));
    survey.misplaced.Add(footprint.Intersect({.begin = layout.pool.end, .end = footprint.end}));
    const Range fresh = footprint.Intersect({.begin = claimed_end, .end = footprint.end});
    if (fresh.Overlaps(layout.pool)) survey.used.push_back(fresh.Intersect(layout.pool));
    claimed_end = std::max(claimed_end, footprint.end);
  }
  return survey;
}

Status Relocate(Folder& folder, const Layout& layout, const Survey& survey, Counters& counters) {
  const auto misplaced = [&](const Extent& extent) {
    return Overlaps(survey.misplaced, extent.Footprint());
  };
  uint64_t moving_bytes = 0;
  NEARFS_TRY(folder.index.ForEachFile([&](File& file) {
    for (const Extent& extent : Select(file, misplaced))
      moving_bytes += Load::Of(extent).frozen_bytes;
    return Status();
  }));
  const bool crowded =
      moving_bytes > Allocator(*folder.volume, layout.pool, 1, survey.used).free_bytes();
  NEARFS_TRY(DropClean(folder, [&](const Extent& extent) { return crowded || misplaced(extent); }));
  if (moving_bytes == 0) return {};

  NEARFS_ASSIGN(const Survey remaining, Survey::Take(folder, layout));
  Allocator allocator(*folder.volume, layout.pool, 1, remaining.used);
  Pool pool(*folder.volume, allocator, counters);
  return folder.EditFiles([&](File& file) -> Status {
    for (const Extent& extent : Select(file, misplaced)) {
      NEARFS_TRY(Move(file, extent, *folder.volume, pool));
      ++counters.moved_extents;
    }
    return {};
  });
}

}  // namespace nearfs::store
