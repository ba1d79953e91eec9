#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/store/store.h"

namespace nearfs::store {

// What the Store's contract says of one file, byte by byte and with no cleverness. It covers only
// a window of the file, which starts at `base`; the size never leaves that window.
struct FileModel {
  static constexpr uint64_t kWindowBytes = 40'000;

  // Counts the changes that dirty the file. Zero stands for clean.
  using Serial = uint16_t;

  explicit FileModel(uint64_t window_base) : base(window_base) {}

  bool IsDirty(uint64_t offset) const { return since[offset - base] != 0; }
  bool IsHole(uint64_t offset) const { return holes[offset - base] != 0; }
  Serial ChangedBy(uint64_t offset) const { return changed[offset - base]; }
  Range window() const { return Range::At(base, kWindowBytes); }
  Serial serial() const { return static_cast<Serial>(stamps.size() - 1); }
  std::string Contents(Range range) const {
    return values.substr(range.begin - base, range.size());
  }

  // Zero if all is clean.
  Serial OldestDirty() const;
  uint64_t DirtyBytes() const;
  bool MayBeForgotten() const { return !known || (!label.held && OldestDirty() == 0); }

  void Erase();
  void Reset(std::string_view contents, const Label& new_label);
  void Write(uint64_t offset, std::string_view data, const Label& new_label);
  void Resize(uint64_t new_size, const Label& new_label);
  void Punch(Range range, const Label& new_label);
  void MarkClean(const std::vector<Range>& ranges, Serial shipped);

  uint64_t base;
  bool known = false;
  uint64_t size = 0;
  Label label;
  Serial label_since = 0;
  // One of each for every byte of the window. A missing byte's value is what the origin has.
  std::string values = std::string(kWindowBytes, '\0');
  std::string holes = values;
  std::vector<Serial> changed = std::vector<Serial>(kWindowBytes);
  std::vector<Serial> since = changed;    // The oldest change that the origin has not acknowledged.
  std::vector<Stamp> stamps = {Stamp{}};  // What the store called each change, by its serial.
};

}  // namespace nearfs::store
