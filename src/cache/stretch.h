#pragma once

#include <span>

#include "nearfs/model/protocol.h"

namespace nearfs::cache {

// The start of some entries of the name log, as it goes to the origin.
struct Stretch {
  wire::Names names;  // What is left after cancelling.
  size_t length = 0;  // How many entries it stands for.
  size_t cost = 0;    // The origin's work, in units of one plain entry.
};

// Takes at least one entry, and more as far as they cost at most `most_cost`.
Stretch CutStretch(std::span<const wire::Names::Entry> entries, size_t most_cost);

}  // namespace nearfs::cache
