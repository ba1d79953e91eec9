#include "ssd/channel.h"

#include <algorithm>
#include <iterator>

namespace nearfs::ssd {

Instant Channel::Book(Instant ready) {
  // Whatever begins before the transfer would end is either over by then, or in its way.
  auto after = busy_.lower_bound(ready + transfer_);
  const bool first = after == busy_.begin();
  const Instant begin = first ? ready : std::max(ready, std::prev(after)->second);
  const Instant end = begin + transfer_;

  Instant busy_until = end;
  if (after != busy_.end() && after->first - end < transfer_) {
    busy_until = after->second;
    after = busy_.erase(after);
  }
  if (!first && begin - std::prev(after)->second < transfer_) {
    std::prev(after)->second = busy_until;
  } else {
    busy_.emplace_hint(after, begin, busy_until);
  }
  return end;
}

void Channel::ForgetBefore(Instant time) {
  auto kept = busy_.begin();
  while (kept != busy_.end() && kept->second <= time) ++kept;
  busy_.erase(busy_.begin(), kept);
}

}  // namespace nearfs::ssd
