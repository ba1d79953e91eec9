#include "store/file_model.h"

#include <algorithm>

namespace nearfs::store {
namespace {

void BeginChange(FileModel& file, const Label& label) {
  file.stamps.emplace_back();
  file.label = label;
  if (file.label_since == 0) file.label_since = file.serial();
}

void Overwrite(FileModel& file, Range range, bool hole) {
  if (range.empty()) return;
  const uint64_t first = range.begin - file.base;
  const FileModel::Serial serial = file.serial();
  file.values.replace(first, range.size(), range.size(), '\0');
  file.holes.replace(first, range.size(), range.size(), static_cast<char>(hole));
  for (uint64_t i = first; i < first + range.size(); ++i) {
    file.changed[i] = serial;
    file.since[i] = file.since[i] != 0 ? file.since[i] : serial;
  }
}

void MakeHole(FileModel& file, Range range) { Overwrite(file, range, /*hole=*/true); }

}  // namespace

// Subtracting one turns clean into the highest number, and adding one turns it back.
FileModel::Serial FileModel::OldestDirty() const {
  Serial oldest = label_since - 1;
  for (const Serial serial : since) oldest = std::min<Serial>(oldest, serial - 1);
  return oldest + 1;
}

uint64_t FileModel::DirtyBytes() const {
  uint16_t count = 0;
  for (size_t i = 0; i < kWindowBytes; ++i) count += std::min<Serial>(since[i], 1 - holes[i]);
  return count;
}

void FileModel::Erase() {
  FileModel erased(base);
  erased.stamps = stamps;
  *this = std::move(erased);
}

void FileModel::Reset(std::string_view contents, const Label& new_label) {
  Erase();
  known = true;
  size = base + contents.size();
  label = new_label;
  values.replace(0, contents.size(), contents);
}

void FileModel::Write(uint64_t offset, std::string_view data, const Label& new_label) {
  BeginChange(*this, new_label);
  MakeHole(*this, {.begin = size, .end = offset});
  Overwrite(*this, Range::At(offset, data.size()), /*hole=*/false);
  values.replace(offset - base, data.size(), data);
  size = std::max(size, offset + data.size());
}

// Dirty bytes that are cut off are owed until a receipt covers their place.
void FileModel::Resize(uint64_t new_size, const Label& new_label) {
  BeginChange(*this, new_label);
  MakeHole(*this, {.begin = size, .end = new_size});
  if (new_size < size) {
    uint64_t dirty_end = window().end;
    while (dirty_end > new_size && !IsDirty(dirty_end - 1)) --dirty_end;
    MakeHole(*this, {.begin = new_size, .end = dirty_end});
  }
  size = new_size;
}

void FileModel::Punch(Range range, const Label& new_label) {
  BeginChange(*this, new_label);
  MakeHole(*this, range);
}

void FileModel::MarkClean(const std::vector<Range>& ranges, Serial shipped) {
  const auto settle = [&](Serial& oldest, Serial newest) {
    if (oldest != 0) oldest = newest <= shipped ? 0 : std::max<Serial>(oldest, shipped + 1);
  };
  for (const Range range : ranges) {
    for (uint64_t i = range.begin - base; i < range.end - base; ++i) settle(since[i], changed[i]);
  }
  settle(label_since, serial());
}

}  // namespace nearfs::store
