#include "store/writer.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "store/layout.h"

namespace nearfs::store {
namespace {

// About what writing `range` adds to the dirty load. Rewriting dirty pages adds nothing.
Load GrowthBy(const File& file, Range range) {
  const Range pages = Widen(range, kBlockBytes);
  auto frozen = static_cast<int64_t>(pages.size());
  file.extents().Visit(range, [&](const Extent& extent) {
    if (!extent.dirty() || !extent.in_pool()) return;
    // A page that keeps some of the extent keeps its block.
    Range freed = Widen(extent.range, kBlockBytes);
    if (extent.range.begin < range.begin) freed.begin = RoundUp(range.begin, kBlockBytes);
    if (extent.range.end > range.end) freed.end = RoundDown(range.end, kBlockBytes);
    frozen -= static_cast<int64_t>(freed.size());
  });
  return {.frozen_bytes = std::max<int64_t>(frozen, 0)};
}

}  // namespace

Status RequireKnown(const File& file) {
  if (file.known()) return {};
  return Fail(ENOENT, "the cache does not know the file");
}

Status Writer::Write(FileId id, uint64_t offset, std::string_view data, const Label& label,
                     bool urgent) {
  const Range range = Range::At(offset, data.size());
  std::optional<Load> reserved;
  Status written = UpdateWithRoom(id, range, [&](File& file) -> Status {
    NEARFS_TRY(RequireKnown(file));
    if (!reserved) {
      const Load growth = GrowthBy(file, range);
      if (!ledger_.Reserve(growth, urgent)) {
        ++counters_.refused_writes;
        return Fail(EAGAIN, "the cache is waiting for write-back");
      }
      reserved = growth;
    }
    Change change{.dirties = true, .size = std::max(file.size(), range.end), .label = label};
    if (offset > file.size())
      change.puts.push_back({.range = {.begin = file.size(), .end = offset}});
    return PlaceAndRecord(file, offset, data, std::move(change));
  });
  if (reserved) ledger_.Unreserve(*reserved);
  return written;
}

Status Writer::Fill(FileId id, uint64_t offset, std::string_view data) {
  const Range range = Range::At(offset, data.size());
  return UpdateWithRoom(id, range, [&](File& file) -> Status {
    NEARFS_TRY(RequireKnown(file));
    for (const Range gap : file.extents().Gaps(range.Intersect({.begin = 0, .end = file.size()}))) {
      NEARFS_TRY(PlaceAndRecord(file, gap.begin, data.substr(gap.begin - offset, gap.size()), {}));
    }
    return {};
  });
}

Status Writer::FillHole(FileId id, Range range) {
  return recorder_.Update(id, [&](File& file) -> Status {
    NEARFS_TRY(RequireKnown(file));
    for (const Range gap : file.extents().Gaps(range.Intersect({.begin = 0, .end = file.size()}))) {
      NEARFS_TRY(recorder_.Append(file, {.puts = {{.range = gap}}}));
    }
    return {};
  });
}

// Eviction locks other files, so it must wait until this one's lock has been let go.
Status Writer::UpdateWithRoom(FileId id, Range range, absl::FunctionRef<Status(File&)> edit) {
  while (true) {
    Status updated = recorder_.Update(id, edit);
    if (updated || updated.error().code != kPoolFull) return updated;
    NEARFS_TRY(evictor_.MakeRoom(Widen(range, kBlockBytes).size()));
  }
}

Status Writer::PlaceAndRecord(File& file, uint64_t offset, std::string_view data, Change change) {
  NEARFS_ASSIGN(Pool::Placement placement,
                pool_.Place({.file = file.id(),
                             .offset = offset,
                             .data = data,
                             .open_end = file.OpenEnd(offset),
                             .whole_file = offset == 0 && data.size() >= file.size(),
                             .core = recorder_.core()}));
  const uint32_t ddr = change.dirties ? file.extents().DdrFor(data.size()) : 0;
  for (Extent& extent : placement.extents) {
    extent.ddr = ddr;
    change.puts.push_back(std::move(extent));
  }
  Status recorded = recorder_.Append(file, std::move(change));
  if (!recorded) pool_.Abandon(placement);
  return recorded;
}

}  // namespace nearfs::store
