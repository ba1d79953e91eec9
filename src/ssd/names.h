#pragma once

#include <span>
#include <string_view>

#include <absl/strings/match.h>
#include <fmt/format.h>

#include "nearfs/base/result.h"
#include "nearfs/base/text.h"

namespace nearfs::ssd {

// The value of an enum whose names are listed in order, starting with that of `first`.
template <typename Enum>
Result<Enum> ParseName(std::span<const std::string_view> names, std::string_view text,
                       Enum first = {}) {
  for (size_t i = 0; i < names.size(); ++i) {
    if (absl::EqualsIgnoreCase(std::string(names[i]), std::string(text))) {
      return static_cast<Enum>(static_cast<size_t>(first) + i);
    }
  }
  return Fail(EINVAL, fmt::format("'{}' is not {} or {}", Printable(text),
                                  fmt::join(names.first(names.size() - 1), ", "), names.back()));
}

}  // namespace nearfs::ssd
