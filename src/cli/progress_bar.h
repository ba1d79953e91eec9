#pragma once

#include <cstdint>
#include <string>

#include "nearfs/base/clock.h"

namespace nearfs::cli {

// How far some work has come, and how long the rest should take, on standard error. On a terminal
// it is one line, which is wiped at the end. Elsewhere it is a line every 5 s while the work moves.
class ProgressBar {
 public:
  using Format = std::string (*)(uint64_t amount);

  ProgressBar(uint64_t total, Format format);
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  void Show(uint64_t done);

 private:
  const uint64_t total_;
  const Format format_;
  const Instant start_;
  const bool on_terminal_;
  Instant logged_at_ = start_;
  uint64_t logged_ = 0;
};

}  // namespace nearfs::cli
