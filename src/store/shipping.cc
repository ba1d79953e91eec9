#include "store/shipping.h"

#include <algorithm>
#include <vector>

#include "nearfs/base/range_set.h"
#include "store/layout.h"
#include "store/pool.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kLeastPieceBytes = 64;

// The oldest changes go first. That is the order of the DDRs, except that bytes written again keep
// the age of those that they replaced, or a flush could be kept waiting for ever.
RangeSet MarkOldestSent(ExtentMap& extents, uint64_t max_bytes) {
  std::vector<Range> taken;
  for (uint64_t cost = 0; cost < std::max<uint64_t>(max_bytes, 1);) {
    const Extent* oldest = extents.OldestUnsent();
    if (oldest == nullptr) break;
    Range range = oldest->range;
    if (oldest->in_pool() && range.size() > max_bytes - cost) {
      range = range.Intersect(
          Widen(Range::At(range.begin, std::max<uint64_t>(max_bytes - cost, 1)), kBlockBytes));
    }
    cost += std::max(kLeastPieceBytes, oldest->in_pool() ? range.size() : 0);
    extents.Edit(range, [](Extent& extent) { extent.transit = Extent::Transit::kSent; });
    taken.push_back(range);
  }
  std::ranges::sort(taken, {}, &Range::begin);
  RangeSet ranges;
  for (const Range range : taken) ranges.Add(range);
  return ranges;
}

// Returns the ranges that were damaged. If there are any, `pieces` is of no use.
std::vector<Range> ReadPieces(const File& file, Volume& volume, const RangeSet& ranges,
                              std::vector<Shipment::Piece>& pieces) {
  pieces.clear();
  std::vector<Range> damaged;
  for (const Range whole : ranges.ranges()) {
    const Range range = whole.Intersect({.begin = 0, .end = file.size()});
    file.extents().Visit(range, [&](const Extent& extent) {
      const Range part = extent.range.Intersect(range);
      const bool continues = !pieces.empty() && pieces.back().range.end == part.begin &&
                             pieces.back().data.empty() != extent.in_pool();
      if (!continues) pieces.push_back({.range = part});
      Shipment::Piece& piece = pieces.back();
      piece.range.end = part.end;
      if (!extent.in_pool()) return;
      piece.data.resize(piece.range.size());
      const std::span<char> out = std::span(piece.data).last(part.size());
      std::ranges::copy(ReadExtent(volume, file.id(), extent, part, out),
                        std::back_inserter(damaged));
    });
  }
  return damaged;
}

}  // namespace

Shipment TakeShipment(File& file, Volume& volume, uint64_t max_bytes, Counters& counters) {
  Shipment shipment{.info = file.header().info, .receipt = {.stamp = file.header().newest}};
  RangeSet ranges = MarkOldestSent(file.extents(), max_bytes);
  while (true) {
    const std::vector<Range> damaged = ReadPieces(file, volume, ranges, shipment.pieces);
    if (damaged.empty()) break;
    MarkDamaged(file, damaged, counters);
    for (const Range range : damaged) {
      file.extents().Edit(range, [](Extent& extent) { extent.transit = Extent::Transit::kUnsent; });
      ranges.Remove(range);
    }
  }
  shipment.receipt.ranges = ranges.ranges();
  file.MarkLabelSent();
  return shipment;
}

void RequeueShipment(File& file, const Shipment::Receipt& receipt) {
  for (const Range range : receipt.ranges) {
    std::vector<Range> returned;
    file.extents().Visit(range, [&](const Extent& extent) {
      if (extent.transit == Extent::Transit::kSent && extent.stamp <= receipt.stamp) {
        returned.push_back(extent.range.Intersect(range));
      }
    });
    for (const Range part : returned) {
      file.extents().Edit(part, [](Extent& extent) { extent.transit = Extent::Transit::kUnsent; });
    }
  }
  file.RequeueLabel(receipt.stamp);
}

Settlement SettleShipment(const File& file, const Shipment::Receipt& receipt) {
  Settlement settlement{.change = {.acknowledged = receipt.stamp}, .complete = true};
  Change& change = settlement.change;
  for (const Range range : receipt.ranges) {
    file.extents().Visit(range, [&](const Extent& extent) {
      if (!extent.dirty() || extent.since > receipt.stamp) return;
      const Range part = extent.range.Intersect(range);
      std::vector<Range>& list = extent.stamp <= receipt.stamp ? change.cleaned : change.overtaken;
      if (!list.empty() && list.back().end == part.begin) {
        list.back().end = part.end;
      } else if (change.cleaned.size() + change.overtaken.size() < kMaxRangesPerRecord) {
        list.push_back(part);
      } else {
        settlement.complete = false;
      }
    });
    if (!settlement.complete) break;
  }
  return settlement;
}

void MarkDamaged(File& file, std::span<const Range> ranges, Counters& counters) {
  for (const Range range : ranges) {
    file.extents().Edit(range, [](Extent& extent) { extent.damaged = true; });
    ++counters.damaged_dirty_ranges;
  }
}

}  // namespace nearfs::store
