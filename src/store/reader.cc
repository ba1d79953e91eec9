#include "store/reader.h"

#include <algorithm>

#include <absl/strings/str_cat.h>

#include "store/pool.h"
#include "store/shipping.h"

namespace nearfs::store {

Result<bool> Reader::Read(FileId id, uint64_t offset, std::span<char> out) {
  const Range range = Range::At(offset, out.size());
  bool present = false;
  Damage damage;
  NEARFS_TRY(files_.View(id, [&](const File& file) -> Status {
    if (!file.known()) return {};
    if (offset > file.size() || out.size() > file.size() - offset) {
      return Fail(EINVAL, "read beyond the end of the file");
    }
    present = file.extents().Gaps(range).empty();
    if (present) damage = Copy(file, range, out);
    return {};
  }));
  if (damage.clean.empty() && damage.dirty.empty()) return present;

  NEARFS_TRY(Contain(id, damage));
  if (damage.dirty.empty()) return false;
  return Fail(EIO, absl::StrCat("the cache's only copy of bytes ", damage.dirty.front().begin,
                                " to ", damage.dirty.front().end, " is damaged"));
}

Reader::Damage Reader::Copy(const File& file, Range range, std::span<char> out) {
  Damage damage;
  file.extents().Visit(range, [&](const Extent& extent) {
    const Range part = extent.range.Intersect(range);
    const std::span<char> bytes = out.subspan(part.begin - range.begin, part.size());
    std::vector<Range>& damaged = extent.dirty() ? damage.dirty : damage.clean;
    switch (extent.kind) {
      case Extent::Kind::kHole:
        std::ranges::fill(bytes, '\0');
        break;
      case Extent::Kind::kLost:
        damaged.push_back(part);
        break;
      case Extent::Kind::kData:
        std::ranges::copy(ReadExtent(volume_, file.id(), extent, part, bytes),
                          std::back_inserter(damaged));
        if (!extent.dirty()) chunks_.NoteRead({.file = file.id(), .index = ChunkOf(extent)}, part);
        break;
    }
  });
  return damage;
}

// Only eviction can have touched the file since it was read, so what was clean is clean or gone.
Status Reader::Contain(FileId id, const Damage& damage) {
  counters_.damaged_clean_ranges += damage.clean.size();
  return recorder_.Update(id, [&](File& file) {
    MarkDamaged(file, damage.dirty, counters_);
    return file.known() ? recorder_.Drop(file, damage.clean) : Status();
  });
}

}  // namespace nearfs::store
