#include "store/extent_map.h"

#include <algorithm>

#include "nearfs/base/check.h"
#include "nearfs/base/range_set.h"

namespace nearfs::store {

void ExtentMap::Restore(Extent extent) {
  Count(extent, 1);
  const uint64_t offset = extent.range.begin;
  extents_.emplace_hint(extents_.end(), offset, std::move(extent));
}

void ExtentMap::Put(Extent extent) {
  const Range range = extent.range;
  const std::vector<Extent> gone = Cut(range);
  InsertJoined(std::move(extent));
  // The age of dirty bytes must stay within their range, where their receipt will clear it.
  // Otherwise a writer that keeps rewriting a file would pass it around forever.
  for (const Extent& old : gone) {
    const bool in_transit = old.transit != Extent::Transit::kUnsent;
    if (!old.dirty() && !in_transit) continue;
    Edit(old.range, [&](Extent& heir) {
      heir.since = std::min(heir.since, old.since);
      if (in_transit) heir.transit = Extent::Transit::kOvertaken;
    });
  }
  Release(range, gone);
}

void ExtentMap::Drop(Range range) { Release(range, Cut(range)); }

void ExtentMap::Edit(Range range, absl::FunctionRef<void(Extent&)> edit) {
  for (Extent& extent : Cut(range)) {
    edit(extent);
    InsertJoined(std::move(extent));
  }
}

void ExtentMap::Visit(Range range, absl::FunctionRef<void(const Extent&)> visit) const {
  if (range.empty()) return;
  for (auto at = FirstEndingAfter(range.begin); at != extents_.end() && at->first < range.end;
       ++at) {
    visit(at->second);
  }
}

const Extent* ExtentMap::At(uint64_t offset) const {
  const auto at = FirstEndingAfter(offset);
  return at != extents_.end() && at->first <= offset ? &at->second : nullptr;
}

const Extent* ExtentMap::OldestUnsent() const {
  return unsent_.empty() ? nullptr : At(unsent_.begin()->second);
}

std::vector<Range> ExtentMap::Gaps(Range range) const {
  std::vector<Range> gaps;
  uint64_t next = range.begin;
  Visit(range, [&](const Extent& extent) {
    if (next < extent.range.begin) gaps.push_back({.begin = next, .end = extent.range.begin});
    next = extent.range.end;
  });
  if (next < range.end) gaps.push_back({.begin = next, .end = range.end});
  return gaps;
}

std::vector<Range> ExtentMap::Holes(Range range) const {
  std::vector<Range> holes;
  Visit(range, [&](const Extent& extent) {
    if (extent.kind != Extent::Kind::kHole) return;
    const Range hole = extent.range.Intersect(range);
    if (!holes.empty() && holes.back().end == hole.begin) {
      holes.back().end = hole.end;
    } else {
      holes.push_back(hole);
    }
  });
  return holes;
}

uint32_t ExtentMap::DdrFor(uint64_t bytes) const {
  if (ddr_bytes_.empty()) return 1;
  const auto [newest, held] = *ddr_bytes_.rbegin();
  return held + bytes <= kDdrBytes ? newest : newest + 1;
}

void ExtentMap::TakeUnsaved(absl::FunctionRef<void(uint64_t, const Extent*)> visit) {
  for (const auto& [offset, has_row] : std::exchange(unsaved_, {})) {
    const auto found = extents_.find(offset);
    visit(offset, found == extents_.end() ? nullptr : &found->second);
  }
}

ExtentMap::Extents::const_iterator ExtentMap::FirstEndingAfter(uint64_t offset) const {
  const auto after = extents_.upper_bound(offset);
  if (after == extents_.begin()) return after;
  const auto before = std::prev(after);
  return before->second.range.end > offset ? before : after;
}

// Takes out what lies in `range`, and leaves the rest of the extents at its ends.
std::vector<Extent> ExtentMap::Cut(Range range) {
  std::vector<uint64_t> offsets;
  Visit(range, [&](const Extent& extent) { offsets.push_back(extent.range.begin); });
  std::vector<Extent> inside;
  inside.reserve(offsets.size());
  for (const uint64_t offset : offsets) {
    Extent extent = Remove(offset);
    const Range before{.begin = extent.range.begin, .end = range.begin};
    const Range after{.begin = range.end, .end = extent.range.end};
    if (!before.empty()) Insert(extent.Slice(before));
    if (!after.empty()) Insert(extent.Slice(after));
    inside.push_back(before.empty() && after.empty() ? std::move(extent) : extent.Slice(range));
  }
  return inside;
}

// Within a file a block serves one page, so only the pages at the ends can still need theirs.
void ExtentMap::Release(Range range, const std::vector<Extent>& gone) {
  std::vector<Range> footprints;
  for (const Extent& extent : gone) {
    if (extent.in_pool()) footprints.push_back(extent.Footprint());
  }
  if (footprints.empty()) return;
  std::ranges::sort(footprints, {}, &Range::begin);
  RangeSet unused;
  for (const Range footprint : footprints) unused.Add(footprint);
  for (const uint64_t end : {range.begin, range.end - 1}) {
    Visit(Widen(Range::At(end, 1), kBlockBytes),
          [&](const Extent& extent) { unused.Remove(extent.Footprint()); });
  }
  effects_.released.insert(effects_.released.end(), unused.ranges().begin(), unused.ranges().end());
}

void ExtentMap::InsertJoined(Extent extent) {
  const Extent* before = extent.range.begin == 0 ? nullptr : At(extent.range.begin - 1);
  if (before != nullptr && before->CanJoin(extent)) {
    Extent joined = Remove(before->range.begin);
    joined.Join(extent);
    extent = std::move(joined);
  }
  const Extent* after = At(extent.range.end);
  if (after != nullptr && extent.CanJoin(*after)) extent.Join(Remove(after->range.begin));
  Insert(std::move(extent));
}

void ExtentMap::Insert(Extent extent) {
  const uint64_t offset = extent.range.begin;
  Count(extent, 1);
  if (!extent.dirty()) effects_.weights[ChunkOf(extent)] += WeightOf(extent);
  unsaved_.try_emplace(offset, false);
  NEARFS_CHECK(!extent.range.empty());
  NEARFS_CHECK(extents_.emplace(offset, std::move(extent)).second);
}

Extent ExtentMap::Remove(uint64_t offset) {
  Extent extent = std::move(extents_.extract(offset).mapped());
  Count(extent, -1);
  if (!extent.dirty()) effects_.weights[ChunkOf(extent)] -= WeightOf(extent);
  const auto row = unsaved_.try_emplace(offset, true).first;
  if (!row->second) unsaved_.erase(row);
  return extent;
}

void ExtentMap::Count(const Extent& extent, int64_t sign) {
  const Load load = Load::Of(extent);
  load_.Add(load, sign);
  if (!extent.dirty()) return;

  const auto update = [&](ByAge& set) {
    if (sign > 0) {
      set.emplace(extent.since, extent.range.begin);
    } else {
      set.erase({extent.since, extent.range.begin});
    }
  };
  update(dirty_);
  if (extent.unsent()) update(unsent_);
  if (extent.transit == Extent::Transit::kSent) sent_ += sign;
  if (extent.damaged) damaged_ += sign;
  if (load.dirty_bytes > 0) {
    int64_t& held = ddr_bytes_[extent.ddr];
    held += sign * load.dirty_bytes;
    if (held == 0) ddr_bytes_.erase(extent.ddr);
  }
}

}  // namespace nearfs::store
