#pragma once

#include <algorithm>
#include <cstdint>

namespace nearfs {

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;

// The half-open interval [begin, end).
struct Range {
  uint64_t begin = 0;
  uint64_t end = 0;

  static constexpr Range At(uint64_t offset, uint64_t length) {
    return {.begin = offset, .end = offset + length};
  }

  constexpr bool empty() const { return begin >= end; }
  constexpr uint64_t size() const { return empty() ? 0 : end - begin; }
  constexpr bool Contains(uint64_t point) const { return begin <= point && point < end; }
  constexpr Range Intersect(Range other) const {
    return {.begin = std::max(begin, other.begin), .end = std::min(end, other.end)};
  }
  constexpr bool Overlaps(Range other) const { return !Intersect(other).empty(); }

  friend bool operator==(Range, Range) = default;
};

constexpr uint64_t RoundDown(uint64_t value, uint64_t unit) { return value / unit * unit; }
constexpr uint64_t RoundUp(uint64_t value, uint64_t unit) {
  return RoundDown(value + unit - 1, unit);
}

}  // namespace nearfs
