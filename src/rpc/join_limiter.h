#pragma once

#include <chrono>
#include <map>
#include <string>
#include <string_view>

#include "nearfs/base/clock.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"

namespace nearfs::rpc {

// Bounds the work, and the log, that strangers can cause by trying to join. Only failures count
// against a host, so any number of sites behind one address can join. Thread-safe.
class JoinLimiter {
 public:
  static constexpr int kMaxWaiting = 64;
  static constexpr int kFreeFailures = 20;
  static constexpr Duration kFailureCost = std::chrono::seconds(3);
  static constexpr size_t kMaxHosts = 4096;

  explicit JoinLimiter(const Clock& clock) : clock_(clock) {}

  // `caller` is an address with a port. EAGAIN, or else End must follow.
  Status Begin(std::string_view caller);
  void End(std::string_view caller, bool joined);

 private:
  const Clock& clock_;
  Mutex mutex_;
  int waiting_ ABSL_GUARDED_BY(mutex_) = 0;
  // When each host's failures will all have been forgotten.
  std::map<std::string, Instant> forgiven_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::rpc
