#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "nearfs/base/result.h"

namespace nearfs::rpc {

// Nothing if there is no such file.
Result<std::optional<std::string>> ReadKeyFile(const std::string& folder, std::string_view name);

// Makes a file of mode 0600, durably, and whole or not at all.
Status WriteKeyFile(const std::string& folder, std::string_view name, std::string_view content);

// The error for a file that does not hold what it should.
std::unexpected<Error> DamagedKeyFile(const std::string& folder, std::string_view name);

}  // namespace nearfs::rpc
