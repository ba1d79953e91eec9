#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace nearfs::cli {

// " (did you mean `x`?)" if one of the words is a slip or two away from `typed`; else empty.
std::string DidYouMean(std::string_view typed, const std::vector<std::string>& words);

}  // namespace nearfs::cli
