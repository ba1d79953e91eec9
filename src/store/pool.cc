#include "store/pool.h"

#include <algorithm>
#include <string>

#include "nearfs/base/checksum.h"
#include "store/layout.h"

namespace nearfs::store {
namespace {

// The seed ties the bytes to their place, so that another page's bytes never pass.
uint32_t PageChecksum(FileId file, uint64_t offset, std::string_view bytes) {
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  return static_cast<uint32_t>(Checksum(bytes, (Raw(file) * kGoldenRatio) + offset));
}

// The first page's worth of `range`.
Range FirstPage(Range range) {
  return range.Intersect(Widen(Range::At(range.begin, 1), kBlockBytes));
}

Extent Describe(FileId file, uint64_t offset, std::string_view data, uint64_t address) {
  const Range range = Range::At(offset, data.size());
  Extent extent{.range = range, .kind = Extent::Kind::kData, .covered = range, .address = address};
  extent.checksums.reserve(Widen(range, kBlockBytes).size() / kBlockBytes);
  for (Range rest = range; !rest.empty();) {
    const Range page = FirstPage(rest);
    extent.checksums.push_back(
        PageChecksum(file, page.begin, data.substr(page.begin - offset, page.size())));
    rest.begin = page.end;
  }
  return extent;
}

// Writes whole blocks, or the kernel would first read the old contents of a partial one.
Status WritePadded(Volume& volume, uint64_t address, std::string_view data) {
  const Range blocks = Widen(Range::At(address, data.size()), kBlockBytes);
  if (blocks.size() == data.size()) return volume.Write(address, data);
  std::string padded(blocks.size(), '\0');
  padded.replace(address - blocks.begin, data.size(), data);
  return volume.Write(blocks.begin, padded);
}

}  // namespace

std::vector<Range> ReadExtent(Volume& volume, FileId file, const Extent& extent, Range range,
                              std::span<char> out) {
  const Range covered = extent.covered.Intersect(Widen(range, kBlockBytes));
  std::vector<char> wider(covered == range ? 0 : covered.size());
  const std::span<char> buffer = wider.empty() ? out : wider;
  const bool all_read = volume.Read(extent.AddressOf(covered.begin), buffer).has_value();

  std::vector<Range> damaged;
  for (Range rest = covered; !rest.empty();) {
    const Range page = FirstPage(rest);
    rest.begin = page.end;
    const std::span<char> bytes = buffer.subspan(page.begin - covered.begin, page.size());
    const uint32_t expected =
        extent.checksums[(page.begin / kBlockBytes) - (extent.covered.begin / kBlockBytes)];
    // One bad sector fails a whole read, and must not condemn the pages around it.
    const bool read = all_read || volume.Read(extent.AddressOf(page.begin), bytes).has_value();
    if (read && PageChecksum(file, page.begin, {bytes.data(), bytes.size()}) == expected) continue;
    const Range lost = page.Intersect(range);
    if (!damaged.empty() && damaged.back().end == lost.begin) {
      damaged.back().end = lost.end;
    } else {
      damaged.push_back(lost);
    }
  }
  if (!wider.empty()) {
    std::ranges::copy(buffer.subspan(range.begin - covered.begin, range.size()), out.begin());
  }
  return damaged;
}

std::vector<Range> FindDamage(Volume& volume, FileId file, const Extent& extent) {
  if (extent.kind == Extent::Kind::kHole) return {};
  if (extent.kind == Extent::Kind::kLost) return {extent.range};
  std::vector<char> bytes(extent.range.size());
  return ReadExtent(volume, file, extent, extent.range, bytes);
}

Result<Pool::Placement> Pool::Place(Request request) {
  Placement placement;
  Status placed;
  if (request.whole_file && request.data.size() <= kBlockBytes - kSectorBytes) {
    placed = Pack(request, placement);
  } else {
    if (request.open_end != nullptr) placed = Continue(request, placement);
    if (placed && !request.data.empty()) placed = Spread(request, placement);
  }
  if (placed) return placement;
  Abandon(placement);
  return Fail(std::move(placed).error());
}

void Pool::Abandon(const Placement& placement) {
  for (const Range range : placement.taken) allocator_.Free(range);
}

Status Pool::Pack(const Request& request, Placement& placement) {
  NEARFS_ASSIGN(const Range sectors,
                allocator_.TakeSectors(request.core, RoundUp(request.data.size(), kSectorBytes)));
  placement.taken.push_back(sectors);
  placement.extents.push_back(Describe(request.file, 0, request.data, sectors.begin));
  placement.extents.back().packed = true;
  ++counters_.packed_files;
  return volume_.Write(sectors.begin, request.data);
}

// Fills up the block of the open end, and takes that much off the request. The new checksum covers
// the bytes that were there too, which lets the two extents join.
Status Pool::Continue(Request& request, Placement& placement) {
  const Extent& last = *request.open_end;
  const Range added = FirstPage(Range::At(request.offset, request.data.size()));
  const Range before = last.covered.Intersect(Widen(added, kBlockBytes));
  std::string page(before.size(), '\0');
  if (!ReadExtent(volume_, request.file, last, before, page).empty()) return {};

  const std::string_view bytes = request.data.substr(0, added.size());
  NEARFS_TRY(volume_.Write(last.AddressOf(added.begin), bytes));
  page += bytes;
  placement.extents.push_back(
      Describe(request.file, before.begin, page, last.AddressOf(before.begin)));
  placement.extents.back().range = added;
  request.offset = added.end;
  request.data.remove_prefix(added.size());
  ++counters_.shared_block_appends;
  return {};
}

Status Pool::Spread(Request request, Placement& placement) {
  const Range pages = Widen(Range::At(request.offset, request.data.size()), kBlockBytes);
  NEARFS_ASSIGN(placement.taken, allocator_.TakeBlocks(request.core, pages.size()));
  for (const Range run : placement.taken) {
    const uint64_t address = run.begin + (request.offset % kBlockBytes);
    const std::string_view bytes = request.data.substr(0, run.end - address);
    NEARFS_TRY(WritePadded(volume_, address, bytes));
    placement.extents.push_back(Describe(request.file, request.offset, bytes, address));
    request.offset += bytes.size();
    request.data.remove_prefix(bytes.size());
  }
  return {};
}

}  // namespace nearfs::store
