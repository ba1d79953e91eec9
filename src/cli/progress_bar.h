#pragma once

#include <cstdint>

#include "nearfs/base/clock.h"

namespace nearfs::cli {

// One line on standard error, if that is a terminal. It is wiped at the end.
class ProgressBar {
 public:
  explicit ProgressBar(uint64_t total_bytes);
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  void Show(uint64_t done_bytes) const;

 private:
  const uint64_t total_bytes_;
  const Instant start_;
  const bool visible_;
};

}  // namespace nearfs::cli
