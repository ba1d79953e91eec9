#include "cli/mount_options.h"

#include <algorithm>
#include <array>
#include <utility>

#include <absl/strings/str_split.h>

namespace nearfs::cli {
namespace {

// With the ways to keep atime, which no read changes here.
constexpr auto kNotForUs = std::to_array<std::string_view>(
    {"defaults", "auto", "noauto", "nofail", "_netdev", "comment", "user", "nouser", "users",
     "owner", "group", "relatime", "norelatime", "strictatime", "nostrictatime", "diratime",
     "nodiratime", "lazytime", "nolazytime"});

Status ReadMountOption(const std::string& option, const Settings& settings,
                       std::vector<std::string>& for_kernel) {
  const size_t equals = option.find('=');
  const std::string name = option.substr(0, equals);
  if (std::ranges::count(kNotForUs, name) > 0 || name.starts_with("x-") || name.starts_with("X-")) {
    return {};
  }
  if (name == "remount") return Fail(ENOTSUP, "cannot remount, so unmount and mount again");
  const auto setting = settings.find(name);
  if (setting == settings.end()) {
    for_kernel.push_back(option);
    return {};
  }
  const bool bare = equals == std::string::npos;
  if (bare && setting->second.kind != Setting::Kind::kSwitch) {
    return Fail(EINVAL, name + " needs a value, after =");
  }
  const Status read = setting->second.read(bare ? "true" : option.substr(equals + 1));
  if (!read) return Fail(read.error().Within(name));
  return {};
}

}  // namespace

Reader MountOptions(std::vector<std::string>& for_kernel, std::weak_ptr<const Settings> settings) {
  return [&for_kernel, settings = std::move(settings)](std::string_view text) -> Status {
    const std::vector<std::string> options =
        absl::StrSplit(std::string(text), ',', absl::SkipEmpty());
    for (const std::string& option : options) {
      NEARFS_TRY(ReadMountOption(option, *settings.lock(), for_kernel));
    }
    return {};
  };
}

}  // namespace nearfs::cli
