#pragma once

#include <string_view>

namespace nearfs::cli {

// Asks on standard error and reads one line from standard input. Only "yes" or "y", in either
// case, is consent; the end of the input is not.
bool Confirm(std::string_view question);

}  // namespace nearfs::cli
