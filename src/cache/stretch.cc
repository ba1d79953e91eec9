#include "cache/stretch.h"

#include <algorithm>
#include <utility>

#include "cache/cancel.h"

namespace nearfs::cache {
namespace {

// Each further group makes the origin flush both its records and the export.
constexpr size_t kCostOfAGroup = 16;

Stretch Whole(std::span<const wire::Names::Entry> entries) {
  Stretch stretch{.length = entries.size()};
  wire::Names& names = stretch.names;
  names.set_through(entries.back().number());
  for (wire::Names::Entry& entry : Cancel({entries.begin(), entries.end()})) {
    *names.add_entries() = std::move(entry);
  }
  stretch.cost = names.entries_size();
  for (int at = GroupEnd(names, 0); at < names.entries_size(); at = GroupEnd(names, at)) {
    stretch.cost += kCostOfAGroup;
  }
  return stretch;
}

}  // namespace

Stretch CutStretch(std::span<const wire::Names::Entry> entries, size_t most_cost) {
  Stretch stretch = Whole(entries);
  while (stretch.cost > most_cost && stretch.length > 1) {
    // Less cancels in a shorter one, so it may take several tries.
    const size_t length =
        std::min(stretch.length * most_cost / stretch.cost, stretch.length * 7 / 8);
    stretch = Whole(entries.first(std::max<size_t>(length, 1)));
  }
  return stretch;
}

}  // namespace nearfs::cache
