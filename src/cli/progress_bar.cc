#include "cli/progress_bar.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <string>

#include <fmt/format.h>

#include "cli/units.h"

namespace nearfs::cli {
namespace {

constexpr const char* kWipeLine = "\r\x1b[K";
constexpr int kWidth = 30;

}  // namespace

ProgressBar::ProgressBar(uint64_t total_bytes)
    : total_bytes_(total_bytes),
      start_(SystemClock().Now()),
      visible_(isatty(STDERR_FILENO) == 1) {}

ProgressBar::~ProgressBar() {
  if (visible_) std::fputs(kWipeLine, stderr);
}

void ProgressBar::Show(uint64_t done_bytes) const {
  if (!visible_ || total_bytes_ == 0) return;
  const double done =
      std::min(1.0, static_cast<double>(done_bytes) / static_cast<double>(total_bytes_));
  std::string line = fmt::format("{}[{:<{}}] {} of {}", kWipeLine,
                                 std::string(static_cast<size_t>(done * kWidth), '#'), kWidth,
                                 FormatSize(done_bytes), FormatSize(total_bytes_));
  if (done > 0.01) {
    const auto left = (SystemClock().Now() - start_) * (1 - done) / done;
    line += ", " + FormatDuration(std::chrono::ceil<std::chrono::seconds>(left)) + " left";
  }
  std::fputs(line.c_str(), stderr);
}

}  // namespace nearfs::cli
