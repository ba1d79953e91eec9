#include "nearfs/base/range_set.h"

namespace nearfs {

void RangeSet::Add(Range range) {
  if (range.empty()) return;
  const auto first = std::ranges::lower_bound(ranges_, range.begin, {}, &Range::end);
  const auto last = std::ranges::upper_bound(ranges_, range.end, {}, &Range::begin);
  if (first < last) {
    range.begin = std::min(range.begin, first->begin);
    range.end = std::max(range.end, std::prev(last)->end);
  }
  ranges_.insert(ranges_.erase(first, last), range);
}

void RangeSet::Remove(Range range) {
  if (range.empty()) return;
  const auto first = std::ranges::upper_bound(ranges_, range.begin, {}, &Range::end);
  const auto last = std::ranges::lower_bound(ranges_, range.end, {}, &Range::begin);
  if (first >= last) return;
  const Range before{.begin = first->begin, .end = range.begin};
  const Range after{.begin = range.end, .end = std::prev(last)->end};
  ranges_.erase(first, last);
  Add(before);
  Add(after);
}

Range RangeSet::Around(uint64_t point) const {
  const auto found = std::ranges::upper_bound(ranges_, point, {}, &Range::end);
  return found != ranges_.end() && found->Contains(point) ? *found : Range{};
}

}  // namespace nearfs
