#pragma once

#include <vector>

#include "nearfs/base/range.h"

namespace nearfs {

// A set of numbers, kept as sorted ranges that do not touch. Meant for a few ranges: a change
// takes linear time.
class RangeSet {
 public:
  RangeSet() = default;
  explicit RangeSet(Range range) { Add(range); }

  void Add(Range range);
  void Remove(Range range);

  // The stored range that holds `point`, or an empty one.
  Range Around(uint64_t point) const;

  bool empty() const { return ranges_.empty(); }
  const std::vector<Range>& ranges() const { return ranges_; }

 private:
  std::vector<Range> ranges_;
};

}  // namespace nearfs
