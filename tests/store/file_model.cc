#include "store/file_model.h"

#include <algorithm>

namespace nearfs::store {
namespace {

void BeginChange(FileModel& file, const Label& label) {
  file.stamps.emplace_back();
  file.label = label;
  if (file.label_since == 0) file.label_since = file.serial();
}

void Set(FileModel& file, uint64_t offset, char value, bool hole) {
  FileModel::Byte& byte = file.at(offset);
  byte = {.value = value,
          .hole = hole,
          .changed = file.serial(),
          .since = byte.since != 0 ? byte.since : file.serial()};
}

void MakeHole(FileModel& file, Range range) {
  for (uint64_t offset = range.begin; offset < range.end; ++offset) Set(file, offset, 0, true);
}

}  // namespace

std::string FileModel::Contents(Range range) const {
  std::string contents(range.size(), '\0');
  for (uint64_t i = 0; i < contents.size(); ++i) contents[i] = at(range.begin + i).value;
  return contents;
}

FileModel::Serial FileModel::OldestDirty() const {
  Serial oldest = label_since;
  for (const Byte& byte : bytes) {
    if (byte.since != 0 && (oldest == 0 || byte.since < oldest)) oldest = byte.since;
  }
  return oldest;
}

uint64_t FileModel::DirtyBytes() const {
  return std::ranges::count_if(bytes, [](Byte byte) { return byte.since != 0 && !byte.hole; });
}

void FileModel::Erase() { *this = {.base = base, .stamps = std::move(stamps)}; }

void FileModel::Reset(std::string_view contents, const Label& new_label) {
  Erase();
  known = true;
  size = base + contents.size();
  label = new_label;
  for (size_t i = 0; i < contents.size(); ++i) bytes[i].value = contents[i];
}

void FileModel::Write(uint64_t offset, std::string_view data, const Label& new_label) {
  BeginChange(*this, new_label);
  MakeHole(*this, {.begin = size, .end = offset});
  for (size_t i = 0; i < data.size(); ++i) Set(*this, offset + i, data[i], false);
  size = std::max(size, offset + data.size());
}

// Dirty bytes that are cut off are owed until a receipt covers their place.
void FileModel::Resize(uint64_t new_size, const Label& new_label) {
  BeginChange(*this, new_label);
  MakeHole(*this, {.begin = size, .end = new_size});
  if (new_size < size) {
    uint64_t dirty_end = window().end;
    while (dirty_end > new_size && at(dirty_end - 1).since == 0) --dirty_end;
    MakeHole(*this, {.begin = new_size, .end = dirty_end});
  }
  size = new_size;
}

void FileModel::Punch(Range range, const Label& new_label) {
  BeginChange(*this, new_label);
  MakeHole(*this, range);
}

void FileModel::MarkClean(const std::vector<Range>& ranges, Serial shipped) {
  const auto settle = [&](Serial& since, Serial changed) {
    if (since != 0) since = changed <= shipped ? 0 : std::max<Serial>(since, shipped + 1);
  };
  for (const Range range : ranges) {
    for (uint64_t i = range.begin; i < range.end; ++i) settle(at(i).since, at(i).changed);
  }
  settle(label_since, serial());
}

}  // namespace nearfs::store
