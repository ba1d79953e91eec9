#include "store/extent.h"

#include <algorithm>

#include "store/layout.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kFixedRowBytes = 56;

ptrdiff_t PagesBetween(uint64_t from, uint64_t to) {
  return static_cast<ptrdiff_t>((to / kBlockBytes) - (from / kBlockBytes));
}

}  // namespace

Range Extent::Footprint() const {
  if (!in_pool()) return {};
  return Widen(Range::At(address, covered.size()), packed ? kSectorBytes : kBlockBytes);
}

uint64_t Extent::RowBytes() const { return kFixedRowBytes + (checksums.size() * sizeof(uint32_t)); }

Extent Extent::Slice(Range part) const {
  Extent slice = *this;
  slice.range = range.Intersect(part);
  if (!in_pool()) return slice;
  slice.covered = covered.Intersect(Widen(slice.range, kBlockBytes));
  slice.address = AddressOf(slice.covered.begin);
  const auto first = checksums.begin() + PagesBetween(covered.begin, slice.covered.begin);
  const auto last = checksums.begin() + PagesBetween(covered.begin, slice.covered.end - 1);
  slice.checksums = std::vector(first, last + 1);
  return slice;
}

bool Extent::CanJoin(const Extent& next) const {
  if (range.end != next.range.begin || kind != next.kind || dirty() != next.dirty()) return false;
  // A receipt tells by its stamp what has changed, so what is in transit must keep its own.
  const auto at_rest = [](const Extent& e) { return e.transit == Transit::kUnsent && !e.damaged; };
  if (!at_rest(*this) || !at_rest(next) || ddr != next.ddr) return false;
  // The oldest bytes are sent from their start, so age must not spread back over what has gone.
  if (next.since < since) return false;
  if (!in_pool()) return true;

  const bool one_chunk = range.begin / kChunkBytes == (next.range.end - 1) / kChunkBytes;
  const bool adjacent = packed == next.packed && AddressOf(range.end) == next.AddressOf(range.end);
  // A page that both lie in keeps the checksum that `next` has for it.
  const bool covers =
      next.covered.begin <= std::max(range.begin, RoundDown(range.end, kBlockBytes));
  return one_chunk && adjacent && covers;
}

void Extent::Join(const Extent& next) {
  range.end = next.range.end;
  stamp = std::max(stamp, next.stamp);
  if (!in_pool()) return;
  checksums.resize(PagesBetween(covered.begin, next.covered.begin));
  if (checksums.empty()) {
    covered.begin = next.covered.begin;
    address = next.address;
  }
  covered.end = next.covered.end;
  checksums.insert(checksums.end(), next.checksums.begin(), next.checksums.end());
}

void Extent::Lose() {
  *this = {.range = range,
           .kind = Kind::kLost,
           .stamp = stamp,
           .since = since,
           .ddr = ddr,
           .damaged = true};
}

}  // namespace nearfs::store
