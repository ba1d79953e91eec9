#pragma once

#include <string>
#include <string_view>

namespace nearfs {

// Makes a user's bytes safe for a log, a terminal or JSON. Printable UTF-8 stays; control and
// direction characters and invalid bytes become \xNN, and a backslash is doubled.
std::string Printable(std::string_view bytes);

}  // namespace nearfs
