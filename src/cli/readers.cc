#include <absl/strings/numbers.h>
#include <fmt/format.h>

#include "cli/command.h"
#include "cli/units.h"

namespace nearfs::cli {
namespace {

template <typename T>
Reader Integer(T& target, T least, T most) {
  return [&target, least, most](std::string_view text) -> Status {
    if (absl::SimpleAtoi(std::string(text), &target) && target >= least && target <= most)
      return {};
    return Fail(EINVAL, fmt::format("must be a number from {} to {}", least, most));
  };
}

}  // namespace

Reader Text(std::string& target) {
  return [&target](std::string_view text) -> Status {
    // Most often an unset shell variable, which must not select a default.
    if (text.empty()) return Fail(EINVAL, "must not be empty");
    target = text;
    return {};
  };
}

Reader Number(int& target, int least, int most) { return Integer(target, least, most); }

Reader Number(uint64_t& target, uint64_t least, uint64_t most) {
  return Integer(target, least, most);
}

Reader Size(uint64_t& target_bytes, uint64_t least_bytes) {
  return [&target_bytes, least_bytes](std::string_view text) -> Status {
    NEARFS_ASSIGN(target_bytes, ParseSize(text));
    if (target_bytes >= least_bytes) return {};
    return Fail(EINVAL, "must be at least " + FormatSize(least_bytes));
  };
}

Reader Time(Duration& target, Duration least, Duration most) {
  return [&target, least, most](std::string_view text) -> Status {
    NEARFS_ASSIGN(target, ParseDuration(text));
    if (target >= least && target <= most) return {};
    return Fail(EINVAL,
                fmt::format("must be from {} to {}", FormatDuration(least), FormatDuration(most)));
  };
}

}  // namespace nearfs::cli
