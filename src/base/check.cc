#include "nearfs/base/check.h"

#include <cstdlib>

#include <spdlog/spdlog.h>

namespace nearfs {

void InvariantBroken(const char* condition, const char* file, int line) {
  spdlog::critical("{}:{}: invariant broken: {}", file, line, condition);
  spdlog::default_logger()->flush();
  std::abort();
}

}  // namespace nearfs
