#pragma once

#include "sim/monitor.h"

namespace nearfs::sim {

// One whole run: programs at three or four sites work through a storm of faults, the faults stop,
// everything must drain, and all that happened is checked. The same seed gives the same run.
Findings Run(uint64_t seed, Fault fault = Fault::kNone);

}  // namespace nearfs::sim
