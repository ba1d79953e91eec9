#include "store/file.h"

#include <algorithm>

#include "store/layout.h"

namespace nearfs::store {
namespace {

constexpr int64_t kFixedHeaderBytes = 56;

}  // namespace

void File::Apply(Change change, Stamp stamp) {
  if (change.forget) {
    extents_.Drop(kWholeFile);
    known_ = false;
    header_ = {.newest = stamp};
  }
  header_.applied = stamp;
  header_unsaved_ = true;
  if (change.dirties) {
    header_.newest = stamp;
    if (header_.label_since == kNoStamp) header_.label_since = stamp;
  }
  if (change.size) {
    if (*change.size < size()) Truncate(*change.size, stamp);
    header_.info.size = *change.size;
    known_ = true;
  }
  if (change.label) header_.info.label = *std::move(change.label);
  for (Extent& extent : change.puts) {
    extent.stamp = stamp;
    extent.since = change.dirties ? stamp : kNoStamp;
    if (extent.in_pool()) frontier_address_ = extent.AddressOf(extent.covered.end);
    extents_.Put(std::move(extent));
  }
  for (const Range range : change.drops) extents_.Drop(range);
  if (change.acknowledged != kNoStamp) Acknowledge(change);
}

// Dirty bytes that are cut off stay owed until the origin has the new size. A dirty hole beyond
// the end stands for them, and is shipped and settled like any other.
void File::Truncate(uint64_t size, Stamp stamp) {
  Range owed{.begin = size, .end = size};
  extents_.Visit({.begin = size, .end = kWholeFile.end}, [&](const Extent& extent) {
    if (extent.dirty()) owed.end = extent.range.end;
  });
  extents_.Drop({.begin = owed.end, .end = kWholeFile.end});
  if (!owed.empty()) extents_.Put({.range = owed, .stamp = stamp, .since = stamp});
}

void File::Acknowledge(const Change& change) {
  const Stamp after = Next(change.acknowledged);
  for (const Range range : change.cleaned) {
    extents_.Drop(range.Intersect({.begin = size(), .end = kWholeFile.end}));
    extents_.Edit(range, [](Extent& extent) {
      extent.since = kNoStamp;
      extent.ddr = 0;
      extent.transit = Extent::Transit::kUnsent;
      extent.damaged = false;
    });
  }
  for (const Range range : change.overtaken) {
    extents_.Edit(range, [&](Extent& extent) {
      extent.since = std::max(extent.since, after);
      if (extent.transit == Extent::Transit::kOvertaken) extent.transit = Extent::Transit::kUnsent;
    });
  }
  if (header_.label_since != kNoStamp) {
    header_.label_since = header_.newest < after ? kNoStamp : std::max(header_.label_since, after);
  }
}

Stamp File::OldestDirty() const {
  const Stamp bytes = extents_.OldestDirty();
  const Stamp label = header_.label_since;
  return bytes == kNoStamp || label == kNoStamp ? std::max(bytes, label) : std::min(bytes, label);
}

Backlog File::GetBacklog() const {
  if (!known_) return {};
  const Stamp oldest = OldestDirty();
  const bool label_unsent = header_.label_since != kNoStamp && label_sent_ < header_.newest;
  return {.dirty = oldest != kNoStamp,
          .unsent = label_unsent || extents_.OldestUnsent() != nullptr,
          .dirty_bytes = static_cast<uint64_t>(extents_.load().dirty_bytes),
          .ddrs = static_cast<uint32_t>(extents_.ddrs()),
          .newest = header_.newest,
          .clean_through = oldest == kNoStamp ? header_.newest : Stamp{Raw(oldest) - 1},
          .damaged = extents_.any_damaged()};
}

File::Standing File::GetStanding() const {
  if (!known_) return {};
  const Label& label = header_.info.label;
  const int64_t row = kFixedHeaderBytes + std::ssize(label.bytes);
  Standing standing{.load = extents_.load(),
                    .held = label.held,
                    .pinned = label.pinned,
                    .pinned_bytes = label.pinned ? RoundUp(size(), kBlockBytes) : 0};
  if (OldestDirty() != kNoStamp) {
    standing.load.dirty_row_bytes += row;
  } else if (!label.held) {
    standing.load.clean_row_bytes += row;
    standing.forgettable = extents_.size() == 0 && !label.pinned;
  }
  return standing;
}

uint64_t File::MemoryBytes() const {
  const Load& load = extents_.load();
  return sizeof(File) + header_.info.label.bytes.size() + (extents_.size() * sizeof(Extent)) +
         load.dirty_row_bytes + load.clean_row_bytes;
}

bool File::pinned() const {
  const bool label_in_transit =
      header_.label_since != kNoStamp && label_sent_ >= header_.label_since;
  return label_in_transit || extents_.any_sent() || extents_.any_damaged();
}

void File::RequeueLabel(Stamp shipment) {
  if (label_sent_ <= shipment) label_sent_ = kNoStamp;
}

const Extent* File::OpenEnd(uint64_t offset) const {
  if (offset % kBlockBytes == 0) return nullptr;
  const Extent* last = extents_.At(offset - 1);
  const bool open = last != nullptr && last->in_pool() && !last->packed &&
                    last->covered.end == offset && last->AddressOf(offset) == frontier_address_;
  return open ? last : nullptr;
}

}  // namespace nearfs::store
