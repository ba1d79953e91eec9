#include "cli/progress_bar.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <string>

#include <fmt/format.h>

#include "cli/output.h"
#include "cli/units.h"

namespace nearfs::cli {
namespace {

constexpr const char* kWipeLine = "\r\x1b[K";
constexpr int kWidth = 30;
constexpr Duration kLogInterval = std::chrono::seconds(5);

}  // namespace

ProgressBar::ProgressBar(uint64_t total, Format format)
    : total_(total),
      format_(format),
      start_(SystemClock().Now()),
      on_terminal_(isatty(STDERR_FILENO) == 1) {}

ProgressBar::~ProgressBar() {
  if (on_terminal_) std::fputs(kWipeLine, stderr);
}

void ProgressBar::Show(uint64_t done) {
  if (total_ == 0) return;
  done = std::min(done, total_);
  const Instant now = SystemClock().Now();
  const double share = static_cast<double>(done) / static_cast<double>(total_);
  std::string text = format_(done) + " of " + format_(total_);
  if (done > 0) {
    const auto left = std::min((now - start_) * (1 - share) / share, 1.0 * Duration::max() / 2);
    text += ", " + FormatDuration(std::chrono::ceil<std::chrono::seconds>(left)) + " left";
  }
  if (on_terminal_) {
    const std::string filled(static_cast<size_t>(share * kWidth), '#');
    std::fputs(fmt::format("{}[{:<{}}] {}", kWipeLine, filled, kWidth, text).c_str(), stderr);
  } else if (now - logged_at_ >= kLogInterval && done > logged_) {
    Remark(text);
    logged_at_ = now;
    logged_ = done;
  }
}

}  // namespace nearfs::cli
