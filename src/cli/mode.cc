#include "cli/mode.h"

namespace nearfs::cli {
namespace {

constexpr const char* kWriteBack = "write-back";
constexpr const char* kWriteAround = "write-around";

}  // namespace

Result<cache::Mode> ParseMode(std::string_view text) {
  if (text == kWriteBack) return cache::Mode::kWriteBack;
  if (text == kWriteAround) return cache::Mode::kWriteAround;
  return Fail(EINVAL, "must be write-back or write-around");
}

std::string ModeOf(const report::CacheStatus& status) {
  return status.write_around() ? kWriteAround : kWriteBack;
}

}  // namespace nearfs::cli
