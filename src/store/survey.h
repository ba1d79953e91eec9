#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "nearfs/base/range_set.h"
#include "nearfs/base/result.h"
#include "nearfs/store/counters.h"
#include "store/folder.h"
#include "store/layout.h"
#include "store/ledger.h"

namespace nearfs::store {

// What one pass over the index says about the store as a whole. Free space and totals are derived
// so, never stored, and cannot drift from the extents.
struct Survey {
  static Result<Survey> Take(const Folder& folder, const Layout& layout);

  std::unique_ptr<Ledger> ledger;
  std::vector<Range> used;  // Of the pool; sorted and disjoint.
  // Space that extents must leave: it is outside the pool, which has been resized, or two files
  // claim it, because a repair dropped the record by which one gave it up.
  RangeSet misplaced;
};

// Empties `survey.misplaced`: clean extents there are dropped, and dirty ones are copied. A crash
// leaves the work to be finished by the next survey. The volume must span both places.
Status Relocate(Folder& folder, const Layout& layout, const Survey& survey, Counters& counters);

}  // namespace nearfs::store
