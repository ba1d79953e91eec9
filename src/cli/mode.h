#pragma once

#include <string>
#include <string_view>

#include "nearfs/base/result.h"
#include "nearfs/cache/cache.h"

// A mount's modes as people write and read them.
namespace nearfs::cli {

Result<cache::Mode> ParseMode(std::string_view text);

std::string ModeOf(const report::CacheStatus& status);

}  // namespace nearfs::cli
