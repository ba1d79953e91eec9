#pragma once

#include "origin/real_file.h"

namespace nearfs::origin {

// What this process can do in the export.
wire::Limits ProbeLimits(const RealFile& root);

}  // namespace nearfs::origin
